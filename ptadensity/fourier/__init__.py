"""Stage 3: the reduction of pulsars to the Fourier domain, on the host in float64."""
