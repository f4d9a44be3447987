"""The outcome of comparing two models."""

import math
from dataclasses import dataclass
from pathlib import Path

from ptadensity.workflows.run.results.run import Run

LARGEST_EXPONENT = 700  # whose exponential a double holds


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BayesFactor:
    """B = Z(first model) / Z(second model), as `analysis.compare` returns it.

    Attributes:
        log_value: ln B, or NaN if no method gave a number.
        log_error: Its standard deviation, which allows for the draws' autocorrelation and for rounding.
        method: "bridge between the models", "bridges to the fitted maps" or "smc".
        failures: Why B is not to be trusted, in words. Empty if it has converged.
        problems: Those, and the problems of both runs.
        runs: The first model's run, and the second's.
        folder: Where the comparison is saved, or None.
    """

    log_value: float
    log_error: float
    method: str
    failures: tuple[str, ...]
    problems: tuple[str, ...]
    runs: tuple[Run, Run]
    folder: Path | None = None

    @property
    def value(self) -> float:
        """B itself, or NaN if a double cannot hold it."""
        return math.exp(self.log_value) if abs(self.log_value) < LARGEST_EXPONENT else math.nan

    @property
    def error(self) -> float:
        """The standard deviation of B."""
        return self.value * self.log_error

    @property
    def converged(self) -> bool:
        """Whether both runs converged, and the error is small enough to be trusted."""
        return not self.failures

    def __repr__(self) -> str:
        state = "" if self.converged else "NOT CONVERGED. "
        if math.isnan(self.log_value):
            return f"{state}No Bayes factor"
        decade = math.log(10)
        text = f"log10 {self.log_value / decade:.3f} +- {self.log_error / decade:.3f}"
        if math.isfinite(self.error):
            text = f"{self.value:.4g} +- {self.error:.2g} ({text})"
        return f"{state}Bayes factor: {text}, by {self.method}"
