"""The folder of `factorized`: its summary and its figure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ptadensity.workflows.factorized.figure import factorized_likelihood
from ptadensity.workflows.factorized.result import FactorizedLikelihood
from ptadensity.workflows.shared.check_folder import CheckFolder
from ptadensity.workflows.shared.summaries import null_unless_finite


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
