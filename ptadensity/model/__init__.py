"""Stage 4: a reduction and a list of processes to a bundle of pure JAX closures."""
