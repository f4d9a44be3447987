"""Batched factorizations in plain XLA operations.

Batched LAPACK calls can deadlock jaxlib's CPU thread pool, so nothing that a sampler evaluates makes one.
"""
