"""The folders of `dropout` and `factorized`."""

import json
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ptadensity.files.saving import new_file
from ptadensity.plots import support as figures
from ptadensity.plots.saving import file_names, save
from ptadensity.results.run import FORMAT_VERSION
from ptadensity.results.support import DropoutFactors, FactorizedLikelihood
from ptadensity.runs.folder import check_folder, make_folder
from ptadensity.runs.invocation import Invocation, invocation_record
from ptadensity.runs.summary import null_unless_finite

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RUN = "run"  # the subfolder of the dropout command's run


class SupportFolder(NamedTuple):
    """Where a result goes, and what its summary says of how it was made."""

    path: Path
    origin: Mapping[str, Any]  # from `runs.origin`. Its command names the figure.
    seed: int
    began: float  # on the clock of `time.perf_counter`
    formats: Sequence[str]
    invocation: Invocation | None = None
    replace: bool = False


def check_support_folder(folder: Path, command: str, formats: Sequence[str]) -> None:
    check_folder(folder, ["summary.json", *file_names(f"{command}.png", formats)])


def write_dropout(found: DropoutFactors, folder: SupportFolder) -> None:
    names = ["factors", "errors", *["correlation_factors", "correlation_errors"] * bool(found.correlation_factors)]
    numbers = {name: null_unless_finite(getattr(found, name)) for name in names}
    _write(found, {"process": found.process, **numbers}, figures.dropout_factors(found), folder)


def write_factorized(found: FactorizedLikelihood, folder: SupportFolder) -> None:
    def listed(curves: Mapping[str, np.ndarray]) -> dict[str, list]:
        return {name: np.where(np.isfinite(each), each, None).tolist() for name, each in curves.items()}  # type: ignore[call-overload]

    content = {"parameter": found.parameter, **null_unless_finite(found.summary()), "values": found.values.tolist()}
    content |= {"log_likelihoods": listed(found.log_likelihoods), "log_likelihood_errors": listed(found.errors)}
    _write(found, content, figures.factorized_likelihood(found), folder)


def _write(
    found: DropoutFactors | FactorizedLikelihood, content: Mapping[str, Any], figure: "Figure", folder: SupportFolder
) -> None:
    command = folder.origin["command"]
    summary = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "converged": found.converged,
        "problems": found.problems,
        **content,
        "seconds": time.perf_counter() - folder.began,
        "seed": folder.seed,
        "settings": folder.origin,
        **invocation_record(folder.invocation),
    }
    make_folder(folder.path)
    with new_file(folder.path / "summary.json", replace=folder.replace) as path:
        path.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    save(figure, folder.path / f"{command}.png", folder.formats, replace=folder.replace)
