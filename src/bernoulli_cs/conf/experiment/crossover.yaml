# @package _global_
# Deterministic against optimized sampling as the sparsity grows.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      prior.sparsity: 100,200,500,1000,2000,5000
      sampler: deterministic,bernoulli
    per:
      prior.sparsity:
        "100": {m: "log:250:4000:9"}
        "200": {m: "log:250:4000:9"}
        "500": {m: "log:500:8000:9"}
        "1000": {m: "log:1000:16000:9"}
        "2000": {m: "log:2000:32000:9"}
        "5000": {m: "log:4000:32000:7"}
