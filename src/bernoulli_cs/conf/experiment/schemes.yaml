# @package _global_
# Homogeneous, deterministic and optimized sampling.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior: generative,sparse
      sampler: homogeneous,deterministic,bernoulli
    per:
      prior:
        generative: {trials: 200, solver.batch_size: 100, m: "100,140,200,280,500,1000,4000"}
        sparse: {trials: 20, m: "500,1000,1400,2000,2800,4000,5600,8000,16000,32000,40000"}
