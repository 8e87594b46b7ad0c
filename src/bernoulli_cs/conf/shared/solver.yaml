# @package solver
max_iterations: null  # null: the solver's own
tolerance: null
restarts: 5           # generative: starts in all (reference), or at most (fast)
batch_size: 32
