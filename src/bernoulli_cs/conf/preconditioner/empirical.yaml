name: empirical
