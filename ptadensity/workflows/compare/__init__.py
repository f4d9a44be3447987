"""The Bayes factor of one model over another."""
