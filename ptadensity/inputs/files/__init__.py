"""Files to pulsars or reductions, on the host."""
