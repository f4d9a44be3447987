"""Whether a run has converged: R-hat, effective sample sizes, and the share of each region."""

from samplers.convergence.diagnostics import MIN_DRAWS, correlation_time

__all__ = ["MIN_DRAWS", "correlation_time"]
