defaults:
  - shared/cell
  - data: photos
  - prior: sparse
  - coherence: auto
  - transform: dft
  - sampler: auto
  - preconditioner: matched
  - solver: fast
  - _self_

# Give one of these.
m: null
acceleration: null
target:
  error: null  # geometric-mean relative error on validation images
  psnr: null   # mean PSNR on validation images, in dB

fold_conjugates: auto  # true, unless the images are complex or there are coils
convention: centered  # of the mask that is written, and of include and exclude
signal: image
split: val
trials: 16
prior:
  sparsity: auto
  refit: if_exact

hydra:
  job:
    name: mask
  help:
    header: |
      bcs-mask: design a mask for your images, for a budget or for a target quality.

      Examples:
        bcs-mask coherence=residual data=folder data.root=my_images acceleration=8
        bcs-mask data=scans data.root=my_scans coils=true lines=vertical acceleration=4
        bcs-mask prior=patch data=folder data.root=my_images target.psnr=28 lines=vertical shared_channels=true
        bcs-mask prior=generative prior.checkpoint=outputs/vae/best.ckpt m=500
        bcs-mask coherence=file coherence.path=alpha.npy m=10% convention=unshifted
