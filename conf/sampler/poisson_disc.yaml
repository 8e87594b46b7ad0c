name: poisson_disc
