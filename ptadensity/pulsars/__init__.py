"""Stage 2: pulsars in the time domain and their white noise, on the host in float64."""
