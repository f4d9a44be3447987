"""Each peer's work beside its counterpart here. All times are processor times, from interleaved rounds."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import ptadensity as pta
from bench import timing
from bench.data import inner_products
from bench.peers import with_discovery, with_enterprise, with_prometheus

Timer = Callable[[], float]
Values = Mapping[str, float]  # by flat name
TOLERANCE = 1e-3  # on a difference of ln L, beyond which two codes have different models
SLOW_ROUNDS = 3  # at most, for building the inner products


class Array(NamedTuple):
    reduction: pta.Reduction
    pulsars: Sequence[pta.Pulsar]  # none, if the data were already reduced
    feathers: Sequence[Path]  # which enterprise and discovery read for themselves


def prometheus(array: Array, rounds: int) -> dict[str, Any]:
    with jax.enable_x64(False):
        theirs = _in_processor_time(timing.GradientTimer(*with_prometheus.density(array.reduction)))
        found = {}
        for form in ("collapsed", "standardized"):
            model = pta.build_model(array.reduction, form=form)
            ours = timing.GradientTimer(model.unconstrained_logdensity, timing.quiet_position(model))
            found[f"value and gradient, {form} form"] = race(theirs, _in_processor_time(ours), rounds)
    return found


def discovery(array: Array, rounds: int) -> dict[str, Any]:
    with jax.enable_x64():
        theirs = with_discovery.likelihood(array.feathers, array.reduction)
        model = pta.build_model(array.reduction, dtype=np.float64)
        found = agreement(jax.jit(theirs), model)
        their_point = {name: np.float64(value) for name, value in _values(model).items()}
        for label, kind in {"value": timing.ValueTimer, "value and gradient": timing.GradientTimer}.items():
            timers = kind(theirs, their_point), kind(*_marginal(model))
            found[label] = race(*map(_in_processor_time, timers), rounds)
    return found


def enterprise(array: Array, rounds: int) -> dict[str, Any]:
    pulsars = with_enterprise.read(array.feathers, array.reduction)
    build = partial(with_enterprise.array_model, pulsars, array.reduction)
    theirs = build()
    with jax.enable_x64():
        model = pta.build_model(array.reduction, dtype=np.float64)
        found = {"ecorr": with_enterprise.ecorr_method(), **agreement(theirs.get_lnlikelihood, model)}
        ours = _in_processor_time(timing.ValueTimer(*_marginal(model)))
    shifts = itertools.count(1e-6, 1e-6)  # enterprise remembers what it computed for the last values
    found["value"] = race(_timed(lambda: theirs.get_lnlikelihood(_values(model, next(shifts)))), ours, rounds)

    grams, _ = inner_products(array.reduction)
    errors = np.abs(np.array(theirs.get_TNT(_values(model))) - grams).max(axis=(1, 2)) / grams.max(axis=(1, 2))
    found["inner_products_differ_by"] = float(errors.max())
    found["inner products"] = race(_timed(build), _timed(lambda: pta.reduce(array.pulsars)), min(rounds, SLOW_ROUNDS))
    return found


def race(theirs: Timer, ours: Timer, rounds: int) -> dict[str, list[float]]:
    """Quartiles over rounds, in each of which both are timed."""
    times = np.array([(theirs(), ours()) for _ in range(rounds)])
    return {
        "their_milliseconds": timing.quartiles(1e3 * times[:, 0]),
        "our_milliseconds": timing.quartiles(1e3 * times[:, 1]),
        "their_time_over_ours": timing.quartiles(times[:, 0] / times[:, 1]),
    }


def agreement(theirs: Callable[[Values], Any], model: pta.Model) -> dict[str, Any]:
    """The codes drop different constants, so the change of ln L between two points is compared."""
    points = _values(model), _values(model, 0.3)
    their_values = [float(theirs(point)) for point in points]
    our_values = [float(model.log_marginal_likelihood(*model.from_named(point))) for point in points]
    error = abs(np.diff(their_values) - np.diff(our_values)).item()
    if not error < TOLERANCE:
        raise pta.InputError(f"its ln L differs from ours by {error:.3g}, so it has another model of these data")
    return {"log_likelihoods_differ_by": error}


def _values(model: pta.Model, shift: float = 0) -> dict[str, float]:
    return {name: shift + (3.2 if name.endswith("gamma") else -14.5) for name in model.priors}


def _marginal(model: pta.Model) -> timing.Density:
    return lambda point: model.log_marginal_likelihood(*point), model.from_named(_values(model))


def _in_processor_time(timer: timing.ValueTimer) -> Timer:
    return partial(timer, time.process_time)


def _timed(work: Callable[[], object]) -> Timer:
    def timer() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return timer
