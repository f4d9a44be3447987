"""Each pulsar's likelihood of a common amplitude, and the posterior of their product."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ptadensity.workflows.shared.summaries import QUANTILES

FINE = 1000  # points of the posterior in a cell of the grid: one every 0.0001 of the usual log10_A


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FactorizedLikelihood:
    """As `analysis.factorized_likelihood` returns it. The sum over any pulsars is the ln L of that array.

    Attributes:
        parameter: The flat name of the common process's one parameter.
        values: The midpoints of equal cells of its prior's range.
        log_prior: Its prior's log-density there.
        log_likelihoods: By pulsar, ln Z at each value less that without the process, with its own noise integrated out.
        errors: By pulsar, the standard deviation of each of those.
        problems: Why some are not to be trusted, in words.
        folder: Where it is saved, or None.
        fine_log_prior: The prior's log-density at the values that `posterior` gives.
        log_error: The standard deviation of ln B.
        remarks: What else needs care, in words.
    """

    parameter: str
    values: Float[np.ndarray, " values"]
    log_prior: Float[np.ndarray, " values"]
    log_likelihoods: Mapping[str, Float[np.ndarray, " values"]]
    errors: Mapping[str, Float[np.ndarray, " values"]]
    problems: tuple[str, ...]
    folder: Path | None = None
    fine_log_prior: Float[np.ndarray, " points"] | None = None
    log_error: float = math.nan
    remarks: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return not self.problems

    def posterior(self, degree: int = 5) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, " points"], float]:
        """Of all the pulsars: finer values, the density there, and ln B against no process.

        ln L is smooth, and is interpolated by a spline of this `degree`. The prior need not be, and is not.
        """
        from scipy.interpolate import make_interp_spline

        points, log_likelihood = finer_values(self.values), np.sum(list(self.log_likelihoods.values()), axis=0)
        is_known = np.isfinite(log_likelihood)
        finer = make_interp_spline(self.values[is_known], log_likelihood[is_known], degree)(points)
        finer = np.where(np.repeat(is_known, FINE), finer, -np.inf) + self.log_prior_at(points)
        log_total = float(np.logaddexp.reduce(finer) + np.log(points[1] - points[0]))
        return points, np.exp(finer - log_total), log_total

    def log_prior_at(self, points: Float[np.ndarray, " points"]) -> Float[np.ndarray, " points"]:
        """At the finer values. One that was made without `fine_log_prior` joins its `log_prior` by lines."""
        return np.interp(points, self.values, self.log_prior) if self.fine_log_prior is None else self.fine_log_prior

    def summary(self) -> dict[str, float]:
        """The "median", "q05" and "q95" of that posterior, "log10_bayes_factor" and "log10_bayes_factor_error"."""
        points, density, log_factor = self.posterior()
        below = (np.cumsum(density) - density / 2) / density.sum()
        quantiles = {name: float(np.interp(level, below, points)) for name, level in QUANTILES.items()}
        return quantiles | {
            "log10_bayes_factor": log_factor / math.log(10),
            "log10_bayes_factor_error": self.log_error / math.log(10),
        }

    def __repr__(self) -> str:
        state, found = "Converged" if self.converged else "NOT CONVERGED", self.summary()
        interval = f"{found['median']:.3f} ({found['q05']:.3f}, {found['q95']:.3f})"
        factor = f"{found['log10_bayes_factor']:.2f} +- {found['log10_bayes_factor_error']:.2f}"
        return f"{state}: {self.parameter} is {interval}, and log10 B is {factor}"


def finer_values(values: Float[np.ndarray, " values"]) -> Float[np.ndarray, " points"]:
    """The midpoints of FINE equal parts of each cell."""
    width = (values[1] - values[0]) / FINE
    return values[0] + width * (np.arange(FINE * len(values)) - (FINE - 1) / 2)
