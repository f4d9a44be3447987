"""Each pulsar's evidence for a common process, from which `dropout` and `factorized` are made."""
