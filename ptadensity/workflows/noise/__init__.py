"""The fit of each pulsar's noise alone."""
