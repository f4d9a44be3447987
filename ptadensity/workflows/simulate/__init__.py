"""A simulated array on disk."""
