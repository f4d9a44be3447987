"""Check that rounding has not changed the posterior that a run drew from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ptadensity._base.devices import on_device
from ptadensity.core.densities.widened import float64_logdensities
from ptadensity.model.model import Model
from ptadensity.moves.blocks.audit import host_logdensity
from ptadensity.workflows.run.sampling.options import RunOptions
from samplers import Result
from samplers.runtime import core_count, row_of, run_together

AUDIT_ERROR, AUDIT_SHARE = 0.05, 1e-6  # of the log-density; the second allows for the spectra's float32
COARSE = 0.1  # steps of the log-density that distort a posterior


def audited(model: Model, result: Result, options: RunOptions) -> tuple[Result, float | None]:
    """The result, which has failed if rounding moved its log-density; and the largest error that was found.

    A run that is vectorized, or on a GPU, is set against float64 on the host at all its stored positions. So are other
    sweeps, which work with inner products that can lose their digits. A run that was cut short is checked when it ends.
    """
    assert result.lp_of_positions is not None
    found = result.lp_of_positions.astype(float)
    if result.interrupted and not result.converged:
        return result, None
    if options.chain_method == "vectorized" or options.device == "gpu":
        exact = float64_logdensities(model.density, result.positions)
    elif options.sampler == "sweeps":
        with on_device("cpu"):
            exact = _without_inner_products(model, result, len(found))
    else:
        return result, None
    with np.errstate(invalid="ignore"):
        errors = np.where(found == exact, 0, np.nan_to_num(np.abs(found - exact), nan=np.inf, posinf=np.inf))
    largest = float(errors.max())
    if np.all(errors < AUDIT_ERROR + AUDIT_SHARE * np.abs(np.nan_to_num(exact))):
        return result, largest
    return replace(result, converged=False, problems=(_complaint(largest, model, options), *result.problems)), largest


def _without_inner_products(model: Model, result: Result, count: int) -> Float[np.ndarray, " positions"]:
    exact = np.zeros(count)

    def evaluate(rows: range) -> Iterator[None]:
        for row in rows:
            exact[row] = host_logdensity(model.density, row_of(result.positions, row))
            yield

    list(evaluate(range(1)))  # so that it compiles once
    threads = core_count()
    run_together([evaluate(range(1 + first, count, threads)) for first in range(threads)], int)
    return exact


def _complaint(error: float, model: Model, options: RunOptions) -> str:
    has_own_covariance = any(p.process.dense and p.process.spectrum.custom for p in model.placements)
    if options.sampler == "sweeps" and not (has_own_covariance and model.dtype == np.float32):
        what, advice = "of sweeps", "A process is probably far louder than the white noise. Use --sampler nuts"
        advice += " (sampler='nuts')"
    else:
        what, advice = "in this run", "Use --float64 (dtype=np.float64)"
    advice += ", or --device cpu (device='cpu')" if options.device == "gpu" else ""
    return f"rounding moves the log-density {what} by {error:.2g}, so the draws are not exact. {advice}."


def rounding(model: Model, result: Result) -> float:
    """The spacing of the model's floats at the draws' log-density."""
    size = np.median(np.abs(result.statistics["lp"]))
    return float(np.spacing(model.dtype.type(size)))


def coarse_density(model: Model, result: Result) -> list[str]:
    """The problem, in words, if rounding distorts the posterior."""
    step = rounding(model, result)
    if step < COARSE:
        return []
    return [
        f"the log-density is so large that {model.dtype} rounds it in steps of {step:.2g}, so the draws are not exact. "
        "The data probably hold noise far above the model's priors, or a very loud signal."
        + (" If they are right, use --float64 (dtype=np.float64)." if model.dtype == np.float32 else "")
    ]
