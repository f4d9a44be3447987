"""Which pulsars support a common process."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ptadensity._base.text_tables import aligned


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DropoutFactors:
    """As `analysis.dropout` returns them. `print` shows a table. Each mapping is by the pulsars' names.

    Attributes:
        process: The name of the common process.
        factors: The evidence of the model, over that with the process in every pulsar but this one.
        errors: Their standard deviations.
        correlation_factors: The same against the model in which this pulsar has the process, but is correlated with no
            other. Empty if the process has no correlations.
        correlation_errors: Their standard deviations.
        failures: Why some are not to be trusted, in words. Empty if they have converged.
        problems: Those, and the problems of the run.
        folder: Where they are saved, or None.
    """

    process: str
    factors: Mapping[str, float]
    errors: Mapping[str, float]
    correlation_factors: Mapping[str, float]
    correlation_errors: Mapping[str, float]
    failures: tuple[str, ...]
    problems: tuple[str, ...]
    folder: Path | None = None

    @property
    def converged(self) -> bool:
        return not self.failures

    @property
    def ranked(self) -> list[str]:
        """The pulsars, from the one that supports the process most."""
        return sorted(self.factors, key=lambda name: -self.factors[name])

    def __repr__(self) -> str:
        state = "Converged" if self.converged else "NOT CONVERGED"
        above = sum(value > 1 for value in self.factors.values())
        return f"{state}: {above} of {len(self.factors)} pulsars favour {self.process}"

    def __str__(self) -> str:
        columns = {"factor": self.factors, "error": self.errors}
        if self.correlation_factors:
            columns |= {"for correlation": self.correlation_factors, "its error": self.correlation_errors}
        rows = [[name, *(f"{column[name]:.3f}" for column in columns.values())] for name in self.ranked]
        return "\n".join([*aligned([["pulsar", *columns], *rows]), repr(self)])
