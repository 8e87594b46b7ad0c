# @package _global_
# What every command shares.
paths:
  cache: outputs/cache  # decoded images, coherences and finished trials
wandb:
  mode: auto            # auto (as W&B is set; offline without a key), online, offline, disabled
  project: null         # null: W&B's own setting, else bernoulli-cs
  entity: null
  group: null           # null: W&B's own setting, else the sweep's name
  timeout: 60           # seconds to wait for the server, at the start and at the end of a run

hydra:
  job:
    chdir: false
  run:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${hydra.job.num}
  job_logging:
    formatters:
      simple:
        format: "[%(asctime)s] %(levelname)s %(message)s"
        datefmt: "%H:%M:%S"
    handlers:
      file: {encoding: utf-8}
    loggers:
      fontTools: {level: WARNING}
  hydra_logging:
    formatters:
      simple:
        format: ${hydra.job_logging.formatters.simple.format}
        datefmt: ${hydra.job_logging.formatters.simple.datefmt}
    loggers:
      fontTools: {level: WARNING}
  help:
    template: |
      ${hydra.help.header}
      == Choices (group=option) ==
      $APP_CONFIG_GROUPS
      == Settings (key=value) ==
      $CONFIG
      Hydra's own flags: --hydra-help
