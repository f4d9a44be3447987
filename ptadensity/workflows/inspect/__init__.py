"""A description of the data."""
