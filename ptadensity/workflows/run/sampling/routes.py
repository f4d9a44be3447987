"""How a run goes where the user has not said: its sampler, its chain method and its device."""

import warnings
from dataclasses import replace
from pathlib import Path

import jax

from ptadensity._base.devices import default_device, devices_of
from ptadensity._base.errors import InputWarning
from ptadensity.model.model import Model
from ptadensity.moves.blocks.declaration import has_slow_coordinates, obstacle_to_blocks
from ptadensity.moves.blocks.slow_processes import slow_processes_of
from ptadensity.workflows.run.sampling.options import CHAIN_METHODS, DEFAULTS, RunOptions
from ptadensity.workflows.run.sampling.resuming import saved_route

SAMPLERS = {"sweeps": "blocked sweeps", "nuts": "NUTS", "smc": "SMC", "vi": "a variational fit"}
VECTORIZED = {"sweeps": "vectorized chains of blocked sweeps", "nuts": "vectorized chains of HMC", "smc": "batched SMC"}


def with_route(options: RunOptions, model: Model, checkpoint: Path | None) -> RunOptions:
    """Each choice is the user's, or else the checkpoint's, or else the fastest for the model and the machine.

    Vectorized chains suit a GPU, and threads suit a CPU. With slow coordinates, each of hundreds of chains would hold
    inner products of its own, so such a model stays on the CPU unless the user asks otherwise.
    """
    sampler, method = options.sampler, options.chain_method
    if checkpoint and options.resume:
        saved_sampler, saved_method = saved_route(checkpoint, alone=options.alone)
        sampler = sampler or (saved_sampler if saved_sampler in DEFAULTS else None)
        method = method or (saved_method if saved_method in CHAIN_METHODS else None)

    if sampler is None:
        sampler = "sweeps" if options.target_acceptance is None and suits_sweeps(model) else "nuts"

    if sampler == "vi":
        if method:
            ignored = "a variational fit has no chains, so chain_method (--chain-method) is ignored"
            warnings.warn(ignored, InputWarning, stacklevel=1)
        return replace(options, sampler=sampler, chain_method=None, device=options.device or default_device())

    is_large = sampler == "sweeps" and has_slow_coordinates(model.density)
    prefers_cpu = method == "parallel" or (method is None and is_large)
    device = options.device or ("cpu" if prefers_cpu else default_device())
    method = method or ("vectorized" if device == "gpu" else "parallel")
    return replace(options, sampler=sampler, chain_method=method, device=device)


def suits_sweeps(model: Model) -> bool:
    """Whether sweeps can sample the model, and are the better route."""
    return not (obstacle_to_blocks(model.density) or _has_slow_bins_beside_common(model) or _needs_a_search(model))


def _has_slow_bins_beside_common(model: Model) -> bool:
    """Such bins trade power with the common process, and have no pools with which to follow it. So NUTS is faster."""
    parameters = model.hyperparameters.spectral
    slow = slow_processes_of(model.density.layout, parameters)
    has_slow_bins = any(p.bins is not None and p.process in slow for p in parameters)
    return has_slow_bins and any(p.pulsars is None and p.role == "spectrum" for p in parameters)


def _needs_a_search(model: Model) -> bool:
    """Whether the array shares a signal that may have narrow modes, such as a burst. Only NUTS searches for those."""
    signals, parameters = model.hyperparameters.signals, model.hyperparameters.deterministic
    sources = signals.placed.sources if signals else ()
    return any(each.signal.is_shared and each.sampled(parameters) and not each.signal.is_linear for each in sources)


def route_in_words(options: RunOptions) -> str:
    """Of options that `with_route` gave, such as "by NUTS on the CPU"."""
    assert options.sampler is not None and options.device is not None
    names = SAMPLERS | (VECTORIZED if options.chain_method == "vectorized" else {})
    devices = devices_of(options.device)
    where = "the CPU" if options.device == "cpu" else f"the GPU ({devices[0].device_kind})"
    if options.device == "cpu" and jax.default_backend() != "cpu":
        where += ", and not on the GPU"
    count = len(devices) * jax.process_count()
    spread = f": {count} devices, {jax.process_count()} processes" if count > 1 else ""
    return f"by {names[options.sampler]} on {where}{spread}"
