"""The likelihood at given points."""
