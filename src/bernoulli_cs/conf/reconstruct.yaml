defaults:
  - shared/common
  - shared/prior
  - shared/solver
  - prior: auto
  - preconditioner: none
  - solver: fast
  - _self_

# Give one of these.
design:
  path: null      # design.npz from bcs-mask
mask:
  path: null      # .npy, .npz or PNG
kspace:
  path: null      # complex .npy or .npz: the whole grid, or the vector grid[mask]
  norm: ortho     # NumPy's name for the FFT's scaling; NumPy's own default is backward
  noise_std: null # of each real or imaginary part; null: estimated
convention: null  # of the mask and the k-space: centered, fftshift or unshifted
prior:
  sparsity: auto
  refit: if_exact
device: cpu

hydra:
  job:
    name: reconstruct
  help:
    header: |
      bcs-reconstruct: an image from a design or mask and measured k-space values.

      Examples:
        bcs-reconstruct design.path=my_mask/design.npz kspace.path=kspace.npy convention=centered
        bcs-reconstruct mask.path=my_mask/mask_centered.npy kspace.path=kspace.npy convention=centered kspace.noise_std=0.01
