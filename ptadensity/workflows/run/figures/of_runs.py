"""What the figures of a run share: its parameters, their labels, and a warning if its draws are not exact."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.figures.labels import parameter_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PANELS = 6
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 1.2}


def check_run(run: object) -> None:
    if not isinstance(run, Run):
        raise InputError(f"expected a Run, not {type(run).__name__}; analysis.run and read_run give one")


def chosen_names(run: Run, names: Sequence[str]) -> Sequence[str]:
    check_run(run)
    names = [names] if isinstance(names, str) else list(names)
    refuse_unknown(names, run.draws, "parameter")
    return list(dict.fromkeys(names)) or run.headline[:MAX_PANELS]


def label_in(runs: Sequence[Run], name: str, *, folded: bool = False) -> str:
    """A unit is given only if the runs' models are known to be of built-in parts."""
    pulsars = [pulsar for run in runs for pulsar in run.record.get("pulsars", ())]
    built_in = all(run.record.get("settings", {}).get("model") for run in runs)
    return parameter_label(name, pulsars, units=built_in, folded=folded)


def caveat(run: Run) -> str:
    """Empty if the run's draws are exact."""
    if not run.converged:
        return "NOT CONVERGED"
    return "Variational approximation" if run.sampler == "vi" else ""


def with_caveat(figure: "Figure", run: Run) -> "Figure":
    """The figure, with a red title if the run's draws are not exact."""
    if caveat(run):
        figure.suptitle(caveat(run), color="firebrick")
    return figure
