# @package _global_
# Error against the noise level and against m, beside the theorem's bound for the subspace.
report:
  x: [m, sigma]
  curves: [sigma, m]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior: generative,sparse,subspace
      sigma: 0.01,0.05,0.25
    per:
      prior:
        generative: {trials: 200, solver.batch_size: 100, m: "280,1000,4000,16000,40000"}
        sparse: {trials: 20, m: "4000,8000,16000,40000"}
        subspace: {trials: 200, m: "100,280,1000,4000,16000,40000"}
