# @package _global_
# +cluster=slurm: one array task per cell. paths.cache and the data must be on a shared disk.
defaults:
  - override /hydra/launcher: submitit_slurm

threads: 4

hydra:
  launcher:
    partition: null
    cpus_per_task: ${threads}
    mem_gb: 4
    timeout_min: 60
    max_num_timeout: 5  # a task that runs out of time is requeued, and resumes from its stored trials
    array_parallelism: 64
