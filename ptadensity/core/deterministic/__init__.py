"""Deterministic signals in a model: their parameters, and their effect on the likelihood."""
