# @package _global_
# Our design against the paper's and the peers'. Set prior.checkpoint to add the generative prior.
trials: 50
study:
  name: masks
  sparsities: [500, 2000]    # m* for exactly sparse images
  grid_ratio: 1.07
  accelerations: [4, 8, 16]  # PSNR and SSIM on untouched images
  sigmas: [0.0, 0.05]
  calibrations: [0.1, 0.3, 0.5, 0.7, 0.9]  # the peers' choices, tuned on validation images
  tuning_trials: 12
