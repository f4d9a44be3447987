"""Model files: TOML tables to processes. They hold data alone, and never run code."""
