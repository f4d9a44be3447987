"""The checks and the last steps by which a model's density is put together, on the host."""
