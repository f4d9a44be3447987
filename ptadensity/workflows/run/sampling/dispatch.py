"""Give a model to a sampler, with the goals that make a run converged."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

import samplers
from ptadensity._base.devices import memory_advice
from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound
from ptadensity.core.densities.density import Position
from ptadensity.model.model import Model, unnamed
from ptadensity.workflows.run.results.signals import folded
from ptadensity.workflows.run.sampling.options import RunOptions
from samplers import Checkpoint, Result
from samplers.runtime import CheckpointError, result_shapes, single_threaded_blas
from samplers.runtime import heartbeat as heartbeat

MAX_RHAT = 1.01
MIN_ESS = 400
MIN_BACKGROUND_ESS = 1000
PARTICLE_BATCHES = 8  # of vectorized SMC. By default each is then about as wide as the chains on a GPU.


@contextmanager
def computing_in(*dtypes: DTypeLike) -> Iterator[None]:
    """Within the block, JAX's x64 mode is on if one of the dtypes needs it, and BLAS has one thread."""
    needs_x64 = any(np.dtype(dtype) == np.float64 for dtype in dtypes)
    with jax.enable_x64(needs_x64 or jax.enable_x64.value), single_threaded_blas():
        yield


def sample(
    model: Model, options: RunOptions, settings: dict[str, Any], checkpoint: Checkpoint | None, *, whole: bool = False
) -> Result:
    """Sample with the sampler's own `settings`. Each draw is what `kept` gives, and if `whole` its "position" too."""
    try:
        with memory_advice(_to_use_less_memory(options)):
            return _sample(model, options, settings | {"checkpoint": checkpoint}, whole)
    except CheckpointError as error:
        assert checkpoint is not None
        raise InputError(f"{checkpoint.path}: cannot be resumed: {error}") from None
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"sampling failed: {error}. {not_finite_advice(model.dtype)}") from None


def _to_use_less_memory(options: RunOptions) -> str:
    if options.sampler == "vi":
        return "use --device cpu (device='cpu'), or fewer pulsars or frequencies"
    name = "particles" if options.sampler == "smc" else "chains"
    return f"lower --{name} ({name}=), in a new folder"


def _sample(model: Model, options: RunOptions, settings: dict[str, Any], whole: bool) -> Result:
    key = jax.random.key(options.seed)
    settings |= {
        "keep": Bound(_kept_with_position if whole else kept, unnamed(model)),
        "progress": options.shows_progress,
    }
    if options.sampler == "vi":
        return samplers.vi(key, model.unconstrained_logdensity, transport=model.transport, **settings)

    names = _names_of_kept(model)
    if whole:
        names["position"] = jax.tree.map(lambda zeros: np.full(zeros.shape, "a coordinate"), model.transport.base)
    goals = partial(_goals, names, background_parameters(model))
    settings |= {"names": names, "distributed": not options.alone}
    if options.sampler == "smc":
        least = min(MIN_ESS, settings["particles"] / 4)
        settings["min_ess_bulk"] = goals(usual=least, background=least, no_goal=0)
        if options.chain_method == "vectorized":
            settings["batch_size"] = math.ceil(settings["particles"] / PARTICLE_BATCHES)
        from_prior = settings.pop("start") == "prior"
        settings |= {"start": model.prior_position} if from_prior else {"transport": model.transport}
        return samplers.smc(key, model.unconstrained_logdensity, jump=model.jump, **settings)
    settings["chain_method"] = options.chain_method
    settings["max_rhat"] = goals(usual=MAX_RHAT, background=MAX_RHAT, no_goal=np.inf)
    settings["min_ess_bulk"] = goals(usual=MIN_ESS, background=MIN_BACKGROUND_ESS, no_goal=0)
    settings["min_ess_tail"] = goals(usual=0, background=MIN_BACKGROUND_ESS, no_goal=0)
    if options.sampler == "sweeps":
        return samplers.sweeps(key, model.blocks, **settings)
    return samplers.nuts(key, model.unconstrained_logdensity, transport=model.transport, jump=model.jump, **settings)


def kept(model: Model, position: Position) -> dict[str, Any]:
    """What a sampler stores of each draw: the parameters, a binary's folded angles, and the coordinates' log-prior."""
    _, eta, theta = model.constrain(position)
    log_prior = model.unconstrained_log_prior(position)
    return {"eta": eta, "theta": theta, "folded": folded(model, theta), "log_prior": log_prior}


def _kept_with_position(model: Model, position: Position) -> dict[str, Any]:
    return kept(model, position) | {"position": position}


def _names_of_kept(model: Model) -> dict[str, Any]:
    """Like what `kept` gives, with each element's name in place of its value."""
    eta, theta = model.names
    like_theta = {key: np.zeros(names.shape, model.dtype) for key, names in theta.items()}
    angles = {name: np.array(name) for name in result_shapes(Bound(folded, unnamed(model)), like_theta)}
    return {"eta": eta, "theta": theta, "folded": angles, "log_prior": np.array("the log-prior")}


def _goals(
    names: dict[str, Any], of_background: list[str], *, usual: float, background: float, no_goal: float
) -> dict[str, Any]:
    """One goal for each element that is kept. The log-prior and any whole position have none."""
    goals = jax.tree.map(lambda each: np.where(np.isin(each, of_background), background, usual), names)
    return goals | dict.fromkeys(goals.keys() & {"log_prior", "position"}, no_goal)


def background_parameters(model: Model) -> list[str]:
    """Those that papers quote: the common spectra's, whatever their names, unless there is one for each frequency."""
    spectral = model.hyperparameters.spectral
    return [p.key for p in spectral if p.role == "spectrum" and p.pulsars is None and p.bins is None]


def not_finite_advice(dtype: np.dtype) -> str:
    check = "Check the model's priors and fixed values, and any function of your own"
    if dtype == np.float64:
        return check
    return f"{check}; if they reach beyond float32's range, --float64 (dtype=np.float64) may help"
