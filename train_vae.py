"""Train the VAE. The same as `bcs-train`; see `--help`."""

from bernoulli_cs.cli.train import main

if __name__ == "__main__":
    main()
