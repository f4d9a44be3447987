"""Give a model to a sampler, with the goals that make a run converged."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

import samplers
from ptadensity.analysis.options import RunOptions
from ptadensity.blocks.audit import host_logdensity
from ptadensity.densities.density import Position
from ptadensity.errors import InputError
from ptadensity.model.model import Model, unnamed
from ptadensity.pytrees import Bound
from ptadensity.results.signals import folded
from samplers import Checkpoint, Result
from samplers.runtime.named import CheckpointError
from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.programs import result_shapes
from samplers.runtime.trees import row_of

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BACKGROUND_ESS = 1000
AUDIT_ERROR, AUDIT_SHARE = 0.05, 1e-6  # of the log-density; the second allows for the spectra's float32
COARSE = 0.1  # steps of the log-density that distort a posterior


@contextmanager
def computing_in(*dtypes: DTypeLike) -> Iterator[None]:
    """Within the block, JAX's x64 mode is on if one of the dtypes needs it, and BLAS has one thread."""
    needs_x64 = any(np.dtype(dtype) == np.float64 for dtype in dtypes)
    with jax.enable_x64(needs_x64 or jax.enable_x64.value), single_threaded_blas():
        yield


def sample(model: Model, options: RunOptions, settings: dict[str, Any], checkpoint: Checkpoint | None) -> Result:
    """Sample with the sampler's own `settings`. Each draw is what `kept` gives."""
    try:
        return _sample(model, options, settings | {"checkpoint": checkpoint})
    except CheckpointError as error:
        assert checkpoint is not None
        raise InputError(f"{checkpoint.path}: cannot be resumed: {error}") from None
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"sampling failed: {error}. {not_finite_advice(model.dtype)}") from None


def _sample(model: Model, options: RunOptions, settings: dict[str, Any]) -> Result:
    key = jax.random.key(options.seed)
    settings |= {"keep": Bound(kept, unnamed(model)), "progress": options.shows_progress}
    if options.sampler == "vi":
        return samplers.vi(key, model.unconstrained_logdensity, transport=model.transport, **settings)

    names = _names_of_kept(model)
    goals = partial(_goals, names, background_parameters(model))
    settings |= {"names": names, "distributed": not options.alone}
    if options.sampler == "smc":
        least = min(MIN_ESS, settings["particles"] / 4)
        settings["min_ess_bulk"] = goals(usual=least, background=least, no_goal=0)
        from_prior = settings.pop("start") == "prior"
        settings |= {"start": model.prior_position} if from_prior else {"transport": model.transport}
        return samplers.smc(key, model.unconstrained_logdensity, jump=model.jump, **settings)
    settings["max_rhat"] = goals(usual=MAX_RHAT, background=MAX_RHAT, no_goal=np.inf)
    settings["min_ess_bulk"] = goals(usual=MIN_ESS, background=MIN_BACKGROUND_ESS, no_goal=0)
    settings["min_ess_tail"] = goals(usual=0, background=MIN_BACKGROUND_ESS, no_goal=0)
    if options.sampler == "sweeps":
        return _audited(model, samplers.sweeps(key, model.blocks, **settings))
    return samplers.nuts(key, model.unconstrained_logdensity, transport=model.transport, jump=model.jump, **settings)


def _audited(model: Model, result: Result) -> Result:
    """Sweeps work with inner products. If those have lost their digits at the first draw, the run has failed."""
    exact = host_logdensity(model.density, row_of(result.positions, 0))
    error = abs(float(result.statistics["lp"][0, 0]) - exact)
    if error < AUDIT_ERROR + AUDIT_SHARE * abs(exact):
        return result
    problem = (
        f"rounding moves the log-density of sweeps by {error:.2g}, so the draws are not exact. A process is probably "
        "far louder than the white noise. Use --sampler nuts (sampler='nuts')."
    )
    return replace(result, converged=False, problems=(problem, *result.problems))


def kept(model: Model, position: Position) -> dict[str, Any]:
    """What a sampler stores of each draw: the parameters, a binary's folded angles, and the coordinates' log-prior."""
    _, eta, theta = model.constrain(position)
    log_prior = model.unconstrained_log_prior(position)
    return {"eta": eta, "theta": theta, "folded": folded(model, theta), "log_prior": log_prior}


def _names_of_kept(model: Model) -> dict[str, Any]:
    """Like what `kept` gives, with each element's name in place of its value."""
    eta, theta = model.names
    like_theta = {key: np.zeros(names.shape, model.dtype) for key, names in theta.items()}
    angles = {name: np.array(name) for name in result_shapes(Bound(folded, unnamed(model)), like_theta)}
    return {"eta": eta, "theta": theta, "folded": angles, "log_prior": np.array("the log-prior")}


def _goals(
    names: dict[str, Any], of_background: list[str], *, usual: float, background: float, no_goal: float
) -> dict[str, Any]:
    """One goal for each element that is kept. The log-prior is kept for the chain file alone, and has none."""
    goals = jax.tree.map(lambda each: np.where(np.isin(each, of_background), background, usual), names)
    return goals | {"log_prior": no_goal}


def background_parameters(model: Model) -> list[str]:
    """Those that papers quote: the common spectra's, whatever their names, unless there is one for each frequency."""
    spectral = model.hyperparameters.spectral
    return [p.key for p in spectral if p.role == "spectrum" and p.pulsars is None and p.bins is None]


def not_finite_advice(dtype: np.dtype) -> str:
    check = "Check the model's priors and fixed values, and any function of your own"
    if dtype == np.float64:
        return check
    return f"{check}; if they reach beyond float32's range, --float64 (dtype=np.float64) may help"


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
