# @package prior
# Every prior has all these keys, so that one sweep can cover several priors.
checkpoint: null  # generative
sparsity: 500     # sparse: coefficients over all channels; auto follows m
wavelet: haar
levels: 3
refit: always     # always (the paper), or if_exact (else keep basis pursuit's solution)
basis: pca        # subspace: pca or random
dimension: 50
subspaces: 1
