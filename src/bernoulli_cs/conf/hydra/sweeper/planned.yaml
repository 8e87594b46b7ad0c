_target_: hydra_plugins.bernoulli_cs_sweeper.PlannedSweeper
params: null  # key: values to sweep, as with Hydra's basic sweeper
per: null     # key: value: more params, for the cells in which that key has that value
max_batch_size: null  # cells launched at a time; null: all, or Slurm's MaxArraySize
