"""What all summaries share."""

import math
from collections.abc import Mapping

SUMMARY = "summary.json"
FORMAT_VERSION = 1
QUANTILES = {"median": 0.5, "q05": 0.05, "q95": 0.95}


def null_unless_finite(numbers: Mapping[str, float]) -> dict[str, float | None]:
    """JSON has no NaN and no infinity."""
    return {name: value if math.isfinite(value) else None for name, value in numbers.items()}
