# The block-Toeplitz likelihood, for experiment=arma_shocks.
name: spectral
