"""The fits of every pulsar's noise, and what in them needs a look."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.text_tables import aligned
from ptadensity.model.model import Model
from ptadensity.pulsars.noise.noise_terms import Term
from ptadensity.workflows.run.results.run import Run

FAR_EFAC = 1.5  # a factor, either way
EDGE, PILED_UP = 0.02, 0.15  # a share of a prior's range, and of the draws within that of its bound
OUTLIER = 5.0  # standard deviations. Of 20,000 normal numbers, one is further out in 1% of pulsars.


class PulsarFit(NamedTuple):
    """One pulsar's outcome, as summary.json holds it."""

    toas: int = 0
    converged: bool = False
    failure: str | None = None  # why it has no fit
    values: Mapping[str, float] = {}  # for the noise dictionary
    whitened_rms: float | None = None
    outliers: int = 0
    least_ess: float | None = None
    remarks: Sequence[str] = ()  # what needs a look
    problems: Sequence[str] = ()  # of its run
    bayes_factors: Mapping[str, Mapping[str, Any]] = {}  # of each optional part: `value`, `error` and `kept`
    model: Mapping[str, Any] | None = None  # the tables of the model that those chose


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NoiseFit:
    """What `analysis.fit_noise` returns; its docstring has an example. `print(fit)` shows the command line's table.

    Attributes:
        pulsars: By name, each one's `converged`, `failure`, `remarks`, `bayes_factors` and the rest of summary.json.
        runs: By name, the `Run` of each pulsar that this process fitted.
        folder: Where all is saved, or None.
    """

    pulsars: Mapping[str, PulsarFit]
    runs: Mapping[str, Run] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def values(self) -> dict[str, float]:
        """The noise dictionary, for the `noise` of `read` and `as_pulsars`."""
        return {key: value for fit in self.pulsars.values() for key, value in fit.values.items()}

    @property
    def converged(self) -> bool:
        """Whether every pulsar has a fit, and every fit has converged."""
        return all(fit.converged for fit in self.pulsars.values())

    @property
    def problems(self) -> tuple[str, ...]:
        """Each pulsar that failed or whose run needs care, with the cause."""
        failed = [f"{name} has no fit: {fit.failure}" for name, fit in self.pulsars.items() if fit.failure]
        return (*failed, *(f"{name}: {each}" for name, fit in self.pulsars.items() for each in fit.problems))

    def __repr__(self) -> str:
        return f"NoiseFit({self._outcome})"

    def __str__(self) -> str:
        labels = ("pulsar", "TOAs", "fit", "least ESS", "whitened rms", "needs a look")
        lines = aligned([labels, *(_row(*each) for each in self.pulsars.items())])
        if optional := sorted({label for fit in self.pulsars.values() for label in fit.bayes_factors}):
            rows = [[name, *(_factor(fit, label) for label in optional)] for name, fit in self.pulsars.items()]
            lines += ["", *aligned([["Bayes factor", *optional], *rows]), ""]
        return "\n".join([*lines, self._outcome])

    @property
    def _outcome(self) -> str:
        count = sum(fit.converged for fit in self.pulsars.values())
        return f"{'Converged' if self.converged else 'NOT CONVERGED'}: {count} of {len(self.pulsars)} pulsars"


def _row(name: str, fit: PulsarFit) -> list[str]:
    if fit.failure:
        return [name, str(fit.toas or ""), "FAILED", "", "", " ".join(fit.failure.split())]
    state = "converged" if fit.converged else "NOT CONVERGED"
    return [name, str(fit.toas), state, f"{fit.least_ess or 0:.0f}", f"{fit.whitened_rms:.3f}", "; ".join(fit.remarks)]


def _factor(fit: PulsarFit, label: str) -> str:
    if (factor := fit.bayes_factors.get(label)) is None:
        return ""
    value = f"> {factor['value']:.0f}" if factor["error"] is None else f"{factor['value']:.3g} +- {factor['error']:.2g}"
    return f"{value} ({'kept' if factor['kept'] else 'dropped'})"


def pulsar_fit(
    model: Model,
    run: Run,
    values: Mapping[str, float],
    not_fitted: Sequence[Term],
    toas: int,
    whitened: Float[np.ndarray, " rows"],
) -> PulsarFit:
    """`not_fitted` are the terms of white noise that the model fixes, or takes from the pulsar's noise values."""
    outliers = int(np.sum(np.abs(whitened) > OUTLIER))
    remarks = [*_remarks_on_fixed(model, not_fitted), *_remarks_on_values(run, values), *_remarks_on_draws(model, run)]
    if outliers:
        remarks.append(f"{outliers} outlier{'s' * (outliers > 1)}, up to {np.abs(whitened).max():.1f} sigma")
    return PulsarFit(
        toas=toas,
        converged=run.converged,
        values=dict(values),
        whitened_rms=float(np.sqrt(np.mean(whitened**2))),
        outliers=outliers,
        least_ess=float(np.nan_to_num(list(run.diagnostics["ess_bulk"].values())).min()),
        remarks=remarks,
        problems=list(run.problems),
    )


def _remarks_on_fixed(model: Model, not_fitted: Sequence[Term]) -> list[str]:
    if not any(p.role == "white" for p in model.hyperparameters.spectral):
        return ["white noise not fitted"]
    kinds = dict.fromkeys(re.sub("log10_|t[2n]", "", term.ending).upper() for term in not_fitted)
    return [f"{' and '.join(kinds)} not fitted"] if kinds else []


def _remarks_on_values(run: Run, values: Mapping[str, float]) -> list[str]:
    strays = [name for name in run.draws if name in values and not is_typical(run.draws[name], values[name])]
    return [f"{name.removeprefix(run.record['pulsars'][0] + '_')} is outside its 90% interval" for name in strays]


def is_typical(draws: Float[np.ndarray, "*draws"], value: float) -> bool:
    """Whether it lies in their central 90%."""
    low, high = np.quantile(draws.astype(float), [0.05, 0.95])
    return bool(low <= value <= high)


def _remarks_on_draws(model: Model, run: Run) -> list[str]:
    """A plateau that reaches down to its prior's bound is an upper limit, and gets no remark unless it is narrow."""
    remarks = []
    for p in model.hyperparameters.spectral:
        low, high = p.prior.support
        for name in p.names.ravel().tolist():
            draws, short = run.draws[name], name.removeprefix(f"{model.pulsars[0]}_")
            first, median, last = np.quantile(draws, [0.05, 0.5, 0.95])
            is_efac = p.role == "white" and name.endswith("efac")
            if is_efac and not 1 / FAR_EFAC < median < FAR_EFAC and not first < 1 < last:
                remarks.append(f"{short} is {median:.2f}")
            for bound in (low, high) if np.isfinite(high - low) and not p.prior.period else ():
                if np.mean(np.abs(draws - bound) < EDGE * (high - low)) > PILED_UP:
                    remarks.append(f"{short} is at its prior's edge, {bound:g}")
    return remarks
