"""A run's folder: the files that are written, and how they are opened again."""
