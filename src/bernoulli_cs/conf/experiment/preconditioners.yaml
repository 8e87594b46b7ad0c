# @package _global_
# Each sampler under each of its preconditioners, with and without noise.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior: generative,sparse
      sigma: 0,0.05
      sampler: without_replacement,bernoulli
    per:
      prior:
        generative: {trials: 200, solver.batch_size: 100, m: "140,200,280,1000"}
        sparse: {trials: 20, m: "1000,2000,2800,4000,5600,8000,16000"}
      sampler:
        without_replacement: {preconditioner: "empirical,heuristic,bernoulli"}
        bernoulli: {preconditioner: "bernoulli,regularized"}
