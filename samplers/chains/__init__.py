"""What the samplers with Markov chains share: stepping them together, saving them, and running until they converge."""
