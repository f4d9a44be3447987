"""A pulsar's white noise: its covariance, its terms, and the keys of noise dictionaries."""
