"""A model's parameters: their names, their joint prior, and the variances that they give."""
