"""A change of variables, learned before sampling, that makes the posterior nearly normal."""
