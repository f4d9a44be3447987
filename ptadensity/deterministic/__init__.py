"""Deterministic signals in a model: their parameters, their effect on the likelihood, and how to sample them."""
