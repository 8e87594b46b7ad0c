# @package _global_
# The sweep of `make demo`: both priors on small crops of the bundled photographs.
data:
  size: [64, 64]
prior:
  sparsity: 150

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior: generative,sparse
      sampler: homogeneous,deterministic,bernoulli
    per:
      prior:
        generative: {m: "log:10:1000:6"}
        sparse: {m: "log:200:6400:6"}
