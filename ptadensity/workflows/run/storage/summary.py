"""summary.json."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

from ptadensity.workflows.run.results.run import FORMAT_VERSION, Run


def write_summary(run: Run, path: Path) -> None:
    parameters = {name: null_unless_finite(run.summary(name)) for name in run.draws}
    summary = {"format_version": FORMAT_VERSION, **run.record, "parameters": parameters}
    path.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def null_unless_finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN and no infinity."""
    return {name: value if math.isfinite(value) else None for name, value in numbers.items()}
