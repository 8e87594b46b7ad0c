# @package _global_
# What coherences depend on.
defaults:
  - common
  - data
  - prior
  - _self_

coherence:
  pairs: 4096  # generative and dataset: differences to sample
  seed: 0
  images: 512  # levels: training images to count over
  floor: 0.1   # levels: coefficients added to every band
  path: null   # file
transform:
  path: null   # matrix
lines: null    # horizontal or vertical: take whole lines
shared_channels: false
device: cpu
