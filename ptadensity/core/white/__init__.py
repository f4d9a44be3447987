"""White noise that is sampled: from its parts to a pulsar's (R, y) at any value of it."""
