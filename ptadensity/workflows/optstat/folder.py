"""The optimal statistic of a point in a file or of a saved run, and the files that hold it."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError, InputWarning, inside
from ptadensity.inputs.config.points import NamedValues, checked_point, without_fixed
from ptadensity.model.model import Model
from ptadensity.workflows.optstat.figure import binned, binned_covariance, pair_correlations
from ptadensity.workflows.optstat.result import OptimalStatistic
from ptadensity.workflows.optstat.template import tested_process
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.check_folder import CheckFolder

SUMMARY_NAME = "optstat.json"  # not summary.json, so that it can be written in the folder of its run
MAX_DRAWS = 2000


def noise_of_point(model: Model, point: NamedValues, gamma: float | None, path: Path) -> NamedValues:
    """The values that the model samples, of the `point` in `path`. `gamma` stands in for a missing spectral index."""
    index = f"{tested_process(model).name}_gamma"
    with inside(path):
        point = without_fixed(model, point)
        values = {name: value for name, value in point.items() if name in model.priors}
        if index in model.priors and index not in point:
            if gamma is None:
                raise InputError(f"no value for {index}; give it there, or with --gamma")
            values[index] = gamma
        checked_point(model, values)
    unused = [name for name in point if name not in values]
    if unused:
        message = f"{path}: the model has no use for {len(unused)} of its keys, such as '{unused[0]}'"
        warnings.warn(message, InputWarning, stacklevel=1)
    return values


def noise_of_run(run: Run) -> dict[str, Float[np.ndarray, " draws"]]:
    """Up to MAX_DRAWS evenly spaced draws."""
    if not run.converged or run.sampler == "vi":
        message = f"{run.folder}: the run is variational or had not converged, so its draws are approximate"
        warnings.warn(message, InputWarning, stacklevel=1)
    step = math.ceil(run.log_posterior.size / MAX_DRAWS)
    return {name: draws.ravel()[::step] for name, draws in run.draws.items()}


def summary_of(fits: Mapping[str, OptimalStatistic]) -> dict[str, Any]:
    """Means over the draws. One pattern's are at the top, and those of several are under their names."""
    return _gathered(fits, {orf: _of_pattern(statistic) for orf, statistic in fits.items()})


def write_statistic(fits: Mapping[str, OptimalStatistic], settings: Mapping[str, Any], folder: CheckFolder) -> None:
    """`settings` says what the statistic was made from."""
    first = next(iter(fits.values()))
    bins = dict(zip(("angle", "correlation", "error"), binned(first).tolist(), strict=True))
    if first.pair_covariance:
        covariance = binned_covariance(first)
        bins |= {"error_with_covariance": np.sqrt(np.diag(covariance)).tolist(), "covariance": covariance.tolist()}
    numbers = _gathered(fits, {orf: _of_pattern(each) | {"snr_draws": each.snr.tolist()} for orf, each in fits.items()})
    folder.write(numbers | {"binned": bins}, settings, pair_correlations(fits))


def _gathered(fits: Mapping[str, OptimalStatistic], by_pattern: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    first = next(iter(fits.values()))
    shared = {
        "orf": ",".join(fits),
        "gamma": float(first.gamma.mean()),
        "draws": len(first.snr),
        "phase_shifts": len(first.shifted_snr),
    }
    return {**by_pattern[first.orf], **shared} if len(fits) == 1 else {**shared, **by_pattern}


def _of_pattern(statistic: OptimalStatistic) -> dict[str, Any]:
    found = _means(statistic, "amplitude_squared", "sigma", "snr") | {
        "snr_deviation": float(statistic.snr.std()),
        "p_value": statistic.p_value if len(statistic.shifted_snr) else None,
        "p_value_gx2": statistic.p_value_gx2,
        "p_value_gx2_averaged": statistic.p_value_gx2_averaged,
        "dense_draws": len(statistic.null.eigenvalues) if statistic.null else 0,
        "p_value_sky": statistic.p_value_sky,
        "sky_scrambles": len(statistic.scrambled_snr),
    }
    if spectrum := statistic.by_frequency:
        found["by_frequency"] = {
            "frequency": spectrum.frequencies.tolist(),
            **_means(spectrum, "power", "sigma", "snr"),
        }
    if covariance := statistic.pair_covariance:
        found["pair_covariance"] = {
            "orf": covariance.orf,
            **_means(covariance, "amplitude_squared", "sigma"),
            "amplitude_squared_deviation": float(covariance.amplitude_squared.std()),
        }
    return found


def _means(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name).mean(axis=0).tolist() for name in names}
