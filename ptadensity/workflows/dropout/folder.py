"""What `dropout` and `factorized` write."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ptadensity.workflows.dropout.figure import dropout_factors, factorized_likelihood
from ptadensity.workflows.dropout.result import DropoutFactors, FactorizedLikelihood
from ptadensity.workflows.run.storage.summary import null_unless_finite
from ptadensity.workflows.shared.check_folder import CheckFolder


def write_dropout(
    found: DropoutFactors, origin: Mapping[str, Any], folder: CheckFolder, *, replace: bool = False
) -> None:
    names = ["factors", "errors", *["correlation_factors", "correlation_errors"] * bool(found.correlation_factors)]
    numbers = {"converged": found.converged, "problems": found.problems, "process": found.process}
    numbers |= {name: null_unless_finite(getattr(found, name)) for name in names}
    folder.write(numbers, origin, dropout_factors(found), replace=replace)


def write_factorized(found: FactorizedLikelihood, origin: Mapping[str, Any], folder: CheckFolder) -> None:
    def listed(curves: Mapping[str, np.ndarray]) -> dict[str, list]:
        return {name: [x if math.isfinite(x) else None for x in each.tolist()] for name, each in curves.items()}

    numbers = {
        "converged": found.converged,
        "problems": [*found.problems, *found.remarks],
        "parameter": found.parameter,
        **null_unless_finite(found.summary()),
        "values": found.values.tolist(),
        "log_likelihoods": listed(found.log_likelihoods),
        "log_likelihood_errors": listed(found.errors),
    }
    folder.write(numbers, origin, factorized_likelihood(found))
