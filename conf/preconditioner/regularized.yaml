name: regularized
