"""Run one recovery cell, or a sweep with -m. The same as `bcs-recover`; see `--help`."""

from bernoulli_cs.cli.recover import main

if __name__ == "__main__":
    main()
