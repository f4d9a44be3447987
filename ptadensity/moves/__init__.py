"""What helps a sampler to move. Nothing here changes a posterior."""
