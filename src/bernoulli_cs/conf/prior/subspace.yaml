name: subspace
basis: pca  # pca or random
dimension: 50
subspaces: 1
