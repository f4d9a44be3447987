"""A finished run: its draws by name, and how far they can be trusted."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Shaped

from ptadensity.core.densities.density import Position
from ptadensity.workflows.shared.summaries import QUANTILES

if TYPE_CHECKING:
    from arviz import InferenceData

DIAGNOSTICS = {"ess_bulk": ".0f", "ess_tail": ".0f", "rhat": ".3f"}  # each with its format in the table
LEAST_SHARE = 0.01  # of the posterior, for a region to be printed


class ConvergenceWarning(UserWarning):
    """A run or a Bayes factor that has not converged, or has another problem."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Run:
    """Posterior draws, as `analysis.run` and `read_run` return them. `print(run)` shows the command line's table.

    Parameters go by the field's flat names, such as "gw_log10_A" and "J1713+0747_red_noise_gamma".

    Attributes:
        draws: Each parameter's (chains, draws) values. SMC and the variational fit make one chain.
        diagnostics: Under "rhat", "ess_bulk" and "ess_tail", each parameter's R-hat and effective sample sizes.
        statistics: The sampler's own (chains, draws) arrays under ArviZ's names, such as "diverging".
        log_posterior: (chains, draws) the joint density of the parameters and the latent variables.
        log_likelihood: That less the parameters' log-prior. It is marginalized only if the model has no latents.
        priors: A description of each parameter's prior.
        headline: The parameters that the table and the figures show: those of the whole array.
        record: The rest of summary.json, such as "seconds", "regions" and, from SMC, "log_evidence".
        truth: The true values of simulated data, if they were given.
        folder: Where the run is saved, or None.
        positions: Up to 128 whole draws of each chain, latents too, for `reconstruct`. None after `read_run`.
        interrupted: Whether Ctrl-C ended the sampling. False after `read_run`.
    """

    draws: Mapping[str, Float[np.ndarray, "chains draws"]]
    diagnostics: Mapping[str, Mapping[str, Float[np.ndarray, ""]]]
    statistics: Mapping[str, Shaped[np.ndarray, "chains draws"]]
    log_posterior: Float[np.ndarray, "chains draws"]
    log_likelihood: Float[np.ndarray, "chains draws"]
    priors: Mapping[str, str]
    headline: tuple[str, ...]
    record: Mapping[str, Any]
    truth: Mapping[str, float] = field(default_factory=dict)
    folder: Path | None = None
    positions: Position | None = None
    interrupted: bool = False

    @property
    def converged(self) -> bool:
        """Whether every goal of docs/convergence.md was met."""
        return bool(self.record["converged"])

    @property
    def problems(self) -> tuple[str, ...]:
        """What went wrong or needs care, in words. Empty for a clean run."""
        return tuple(self.record.get("problems", ()))

    @property
    def sampler(self) -> str:
        """One of "sweeps", "nuts", "smc" and "vi"."""
        return self.record.get("sampler", "nuts")

    def summary(self, name: str) -> dict[str, float]:
        """One parameter's "median", "q05" and "q95", its diagnostics, and its "truth" if that is known."""
        quantiles = np.quantile(self.draws[name].astype(float), list(QUANTILES.values()))
        row = dict(zip(QUANTILES, quantiles.tolist(), strict=True))
        row |= {label: float(values[name]) for label, values in self.diagnostics.items()}
        if name in self.truth:
            row["truth"] = self.truth[name]
        return row

    def to_arviz(self) -> "InferenceData":
        """The groups `posterior` and `sample_stats`, as in posterior.nc. ArviZ must be installed."""
        import arviz

        groups: dict[str, Any] = {"posterior": dict(self.draws), "sample_stats": dict(self.statistics)}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups)
        return arviz.from_dict(groups)

    def __repr__(self) -> str:
        return f"Run({_outcome(self)})"

    def __str__(self) -> str:
        return "\n".join([*_table(self), *_regions(self), _outcome(self)])


def warn_of_problems(run: Run, prefix: str = "") -> None:
    """One warning for each problem. A run that has not converged always gets one."""
    problems = list(run.problems)
    if not run.converged:
        problems[:1] = [" ".join(["NOT CONVERGED:", *problems[:1]])]
    for problem in problems:
        warnings.warn(prefix + problem, ConvergenceWarning, stacklevel=3)


def warn_of_all(problems: Sequence[str], *, converged: bool) -> None:
    """One warning for all of a result's problems, if it has any."""
    if problems:
        warnings.warn(("" if converged else "NOT CONVERGED: ") + " ".join(problems), ConvergenceWarning, stacklevel=3)


def _table(run: Run) -> list[str]:
    """The headline parameters, and the one with the fewest effective samples."""
    names = list(run.headline)
    columns = {"truth": ".3f"} if run.truth else {}
    columns |= dict.fromkeys(QUANTILES, ".3f")
    if run.sampler != "vi":
        columns |= DIAGNOSTICS
        slowest = min(run.draws, key=lambda name: np.nan_to_num(run.diagnostics["ess_bulk"][name]))
        if slowest not in names:
            names.append(slowest)
    width = max(map(len, ["parameter", *names]))
    lines = [f"{'parameter':<{width}}" + "".join(f"{label:>10}" for label in columns)]
    for name in names:
        row = run.summary(name)
        cells = [f"{row.get(label, np.nan):>10{style}}" for label, style in columns.items()]
        lines.append(f"{name:<{width}}" + "".join(cells))
    return lines


def _regions(run: Run) -> list[str]:
    return [
        f"Where {region['name']}: {region['sampled']:.1%} of the draws, and {region['fitted']:.1%} by the fits alone"
        for region in run.record.get("regions", ())
        if region["fitted"] >= LEAST_SHARE
    ]


def _outcome(run: Run) -> str:
    record = run.record
    chains, draws = run.log_posterior.shape
    if run.sampler == "vi":
        state = "Fitted" if run.converged else "NOT CONVERGED"
        return f"{state}: {draws} draws of an approximation, Pareto k {record['pareto_k']:.2f}"
    state = "Converged" if run.converged else "NOT CONVERGED"
    if run.sampler == "smc":
        evidence = f"{record['log_evidence']:.3f} +- {record['log_evidence_error']:.3f}"
        return f"{state}: {draws} particles, {len(record['betas']) - 1} temperatures, ln Z = {evidence}"
    kind = "vectorized chains" if record.get("chain_method") == "vectorized" else "chains"
    return f"{state}: {chains} {kind} of {draws} draws, {record['divergences']} divergences"
