"""Stage 1: files to pulsars or reductions, on the host."""
