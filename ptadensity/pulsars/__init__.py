"""Pulsars in the time domain and their white noise, on the host in float64."""
