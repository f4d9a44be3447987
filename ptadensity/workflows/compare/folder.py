"""A comparison's folder: the two runs, and a summary with their Bayes factor."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ptadensity.inputs.files.saving import new_file
from ptadensity.workflows.compare.result import BayesFactor
from ptadensity.workflows.run.storage.claim import check_folder_of_runs
from ptadensity.workflows.run.storage.folder import check_run_folder
from ptadensity.workflows.shared.invocation import Invocation, invocation_record
from ptadensity.workflows.shared.summaries import FORMAT_VERSION, null_unless_finite

FOLDERS = ("model", "against")


def check_comparison_folder(folder: Path, *, resume: bool) -> bool:
    """Refuse a folder that a comparison could not use, and return whether both runs go on from checkpoints."""
    return check_folder_of_runs(folder, FOLDERS, partial(check_run_folder, folder), resume=resume)


def write_comparison(
    factor: BayesFactor,
    folder: Path,
    seconds: Mapping[str, float],
    origins: Sequence[Mapping[str, Any]],
    *,
    replace: bool,
    invocation: Invocation | None = None,
) -> None:
    numbers = {
        "bayes_factor": factor.value,
        "bayes_factor_error": factor.error,
        "log10_bayes_factor": factor.log_value / math.log(10),
        "log10_bayes_factor_error": factor.log_error / math.log(10),
    }
    summary = {
        "format_version": FORMAT_VERSION,
        **null_unless_finite(numbers),
        "method": factor.method,
        "converged": factor.converged,
        "problems": factor.problems,
        "seconds": seconds,
        "seed": factor.runs[0].record["seed"],
        "settings": dict(zip(FOLDERS, origins, strict=True)),
        **invocation_record(invocation),
    }
    with new_file(folder / "summary.json", replace=replace) as path:
        path.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
