"""Metropolis-Hastings moves between the modes that gradient steps do not connect."""
