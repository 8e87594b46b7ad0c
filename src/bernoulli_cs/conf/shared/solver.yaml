# @package solver
max_iterations: null  # null: the solver's own
tolerance: null
restarts: 5           # generative: starts in all (reference), or at most (fast)
strength: 1.0         # patch, tv and denoiser: multiplies the last level of denoising
batch_size: 32
