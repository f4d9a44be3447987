"""A small simulated array, analysed."""
