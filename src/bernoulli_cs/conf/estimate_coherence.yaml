defaults:
  - shared/model
  - data: photos
  - prior: sparse
  - coherence: prior
  - transform: dft
  - _self_

hydra:
  job:
    name: coherence
  help:
    header: |
      bcs-coherence: estimate local coherences, cache them and draw them.

      Examples:
        bcs-coherence prior=sparse prior.wavelet=db2
        bcs-coherence prior=generative prior.checkpoint=outputs/vae/best.ckpt
        bcs-coherence coherence=dataset data=folder data.root=my_images
