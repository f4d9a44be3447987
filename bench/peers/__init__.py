"""Other codes, timed beside this one. Each is imported only if the user has installed it."""
