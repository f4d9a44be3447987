"""summary.json."""

import json
from pathlib import Path

from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.summaries import FORMAT_VERSION, null_unless_finite


def write_summary(run: Run, path: Path) -> None:
    parameters = {name: null_unless_finite(run.summary(name)) for name in run.draws}
    summary = {"format_version": FORMAT_VERSION, **run.record, "parameters": parameters}
    path.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
