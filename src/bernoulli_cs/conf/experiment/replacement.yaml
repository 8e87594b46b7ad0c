# @package _global_
# With replacement, without, and Bernoulli, up to m = n.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior: generative,sparse
      sampler: with_replacement,without_replacement,bernoulli
    per:
      prior:
        generative: {trials: 200, solver.batch_size: 100, m: "100,140,200,280,500,1000,4000,100%"}
        sparse: {trials: 20, m: "500,1000,1400,2000,2800,4000,5600,8000,16000,32000,100%"}
