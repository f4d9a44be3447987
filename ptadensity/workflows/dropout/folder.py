"""The folder of `dropout`: its summary and its figure."""

from collections.abc import Mapping
from typing import Any

from ptadensity.workflows.dropout.figure import dropout_factors
from ptadensity.workflows.dropout.result import DropoutFactors
from ptadensity.workflows.shared.check_folder import CheckFolder
from ptadensity.workflows.shared.summaries import null_unless_finite


def write_dropout(
    found: DropoutFactors, origin: Mapping[str, Any], folder: CheckFolder, *, replace: bool = False
) -> None:
    names = ["factors", "errors", *["correlation_factors", "correlation_errors"] * bool(found.correlation_factors)]
    numbers = {"converged": found.converged, "problems": found.problems, "process": found.process}
    numbers |= {name: null_unless_finite(getattr(found, name)) for name in names}
    folder.write(numbers, origin, dropout_factors(found), replace=replace)
