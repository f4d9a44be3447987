"""Factorizations for a CPU and for an accelerator, between which `platforms` chooses.

On a CPU none makes a batched LAPACK call, since those can deadlock jaxlib's thread pool. Batches of small matrices are
factored in plain XLA operations, and single matrices go to LAPACK, through `lapack` alone.
"""
