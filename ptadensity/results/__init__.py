"""Stage 5: draws to files and plots, on the host."""
