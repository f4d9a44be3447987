"""The small pure functions that a model is made of: spectra, correlations, priors and processes."""
