# @package _global_
# A few cells of `preconditioners` under both solvers, to tell the solver from the sampling.
defaults:
  - preconditioners

hydra:
  sweeper:
    params:
      solver: reference,fast
    per:
      prior:
        generative: {trials: 10, m: "200,1000"}
        sparse: {trials: 10, m: "2800,4000,8000"}
