name: bernoulli_independent
