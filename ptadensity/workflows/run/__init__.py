"""From a model to a converged, saved posterior. Most other workflows build on it."""
