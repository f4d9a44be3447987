"""The ratio of two models' evidences, from their finished runs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ptadensity._base.pytrees import Bound
from ptadensity.model.model import Model
from ptadensity.workflows.compare.log_ratios import Draw, against_map, against_model, shared_keys
from ptadensity.workflows.run.sampling.dispatch import not_finite_advice
from ptadensity.workflows.run.sampling.precision import rounding
from samplers import Result, bridge
from samplers.convergence import MIN_DRAWS
from samplers.maps import Schedule, fit_atlas
from samplers.runtime import Batched, Hosts, Progress, agreed

DRAWS = 1500  # at most, of each density: one of Hellings-Downs costs about 20 gradients
LEAST_IN_A_CHAIN = 20
FIT_STEPS = 4000
GOOD_ERROR = 0.1  # of the logarithm; a bridge between the models that does worse is tried against the maps

Sampled = tuple[Model, Result]
Measured = tuple[float, float]  # a logarithm, and its standard deviation
LogRatios = Float[np.ndarray, "chains draws"]


class Estimate(NamedTuple):
    log_ratio: float
    error: float
    method: str
    failure: str | None = None  # why there is no number, in words


class BridgeError(Exception):
    """A bridge that cannot be built. The message names the cause."""


def estimate(key: Array, runs: Sequence[Sampled], progress: bool) -> Estimate:
    """ln(Z of the first model / Z of the second), by the method with the least error."""
    found = _best(key, runs, progress)
    roundings = [rounding(model, result) for model, result in runs]
    return found._replace(error=math.hypot(found.error, *roundings))


def _best(key: Array, runs: Sequence[Sampled], progress: bool) -> Estimate:
    if all(result.log_evidence is not None for _, result in runs):
        return Estimate(*_difference(*map(_own_evidence, runs)), "smc")
    direct_key, first_key, second_key = jax.random.split(key, 3)
    direct = _attempt("bridge between the models", lambda: _between_models(direct_key, runs, progress))
    if direct.error <= GOOD_ERROR:
        return direct

    def by_maps() -> Measured:
        return _difference(_to_map(first_key, runs[0], progress), _to_map(second_key, runs[1], progress))

    return min(direct, _attempt("bridges to the fitted maps", by_maps), key=lambda found: found.error)


def _attempt(method: str, build: Callable[[], Measured]) -> Estimate:
    try:
        return Estimate(*build(), method)
    except BridgeError as error:
        return Estimate(math.nan, math.inf, method, f"the {method} failed: {error}.")


def _difference(first: Measured, second: Measured) -> Measured:
    return first[0] - second[0], math.hypot(first[1], second[1])


def _own_evidence(run: Sampled) -> Measured:
    model, result = run
    assert result.log_evidence is not None and result.log_evidence_error is not None
    return result.log_evidence + float(model.log_offset), result.log_evidence_error


def _between_models(key: Array, runs: Sequence[Sampled], progress: bool) -> Measured:
    """ln(Z of the first / Z of the second), from the ratio of their likelihoods at the draws of both."""
    (first, first_result), (second, second_result) = runs
    first_key, second_key = jax.random.split(key)
    shared = dict.fromkeys(sorted(shared_keys(first, second)))
    at_first = _evaluate(first_key, Bound(_over_other, first, second, shared), _thinned(first_result), progress)
    at_second = _evaluate(second_key, Bound(_over_other, second, first, shared), _thinned(second_result), progress)
    offset = float(first.marginal_offset) - float(second.marginal_offset)
    return _bridge(at_first, -at_second, offset, first.dtype)


def _over_other(model: Model, other: Model, shared: dict[str, None], key: Array, draw: Draw) -> Array:
    """The shared parameters are the keys of a dictionary, which JAX takes as structure and not as data."""
    return against_model(model, other, set(shared))(key, draw)


def _to_map(key: Array, run: Sampled, progress: bool) -> Measured:
    """ln Z, from the ratio of the posterior to its fitted map, whose integral is 1, at the draws of both."""
    model, result = run
    posterior_key, map_key = jax.random.split(key)
    fitted = result.fitted
    if fitted is None:  # sweeps need no map
        schedule = Schedule("fitting a map", FIT_STEPS, progress)
        atlas, _ = fit_atlas(jax.random.fold_in(key, 2**30), model.transport, schedule)
        fitted = agreed(Hosts.of(distributed=True), atlas).main_map
    of_posterior = Bound(_over_map_at_posterior, model, fitted)
    of_map = Bound(_over_map_at_map, model, fitted)
    at_posterior = _evaluate(posterior_key, of_posterior, _thinned(result), progress)
    at_map = _evaluate(map_key, of_map, np.zeros((1, DRAWS)), progress)
    return _bridge(at_posterior, at_map, float(model.marginal_offset), model.dtype)


def _over_map_at_posterior(model: Model, fitted: PyTree, key: Array, draw: Draw) -> Array:
    at_posterior, _ = against_map(model, fitted)
    return at_posterior(key, draw)


def _over_map_at_map(model: Model, fitted: PyTree, key: Array, placeholder: Array) -> Array:
    _, at_map = against_map(model, fitted)
    return at_map(key)


def _bridge(at_first: LogRatios, at_second: LogRatios, offset: float, dtype: np.dtype) -> Measured:
    if min(at_first.shape[1], at_second.shape[1]) < MIN_DRAWS:
        raise BridgeError(f"it needs at least {MIN_DRAWS} draws a chain")
    # A density may be zero at the other's draws, but not at its own.
    undefined = np.sum(~(at_first > -np.inf)) + np.sum(~(at_second < np.inf))
    if undefined:
        where = f"{undefined} of {at_first.size + at_second.size} draws"
        raise BridgeError(f"a likelihood is NaN or infinite at {where}. {not_finite_advice(dtype)}")
    found = bridge(at_first + offset, at_second + offset)
    return found.log_ratio, found.error


def _thinned(result: Result) -> Draw:
    """eta and theta at evenly spaced draws of each chain."""
    chains, length = result.statistics["lp"].shape
    count = min(length, max(DRAWS // chains, LEAST_IN_A_CHAIN))
    chosen = np.linspace(0, length - 1, count).round().astype(int)
    return jax.tree.map(lambda array: array[:, chosen], (result.draws["eta"], result.draws["theta"]))


def _evaluate(key: Array, log_ratio: Bound, draws: PyTree, progress: bool) -> LogRatios:
    """`log_ratio(key, draw)` at each draw, with a key of its own."""
    shape = jax.tree.leaves(draws)[0].shape[:2]
    count = math.prod(shape)
    flat = jax.tree.map(lambda array: array.reshape(count, *array.shape[2:]), draws)
    batched = Batched(Bound(_at_numbered_draw, log_ratio), 1, Hosts.of(distributed=True))
    with Progress("bridging", count, shown=progress) as bar:
        values = batched(key, (np.arange(count), flat), bar.advance)
    return values.astype(float).reshape(shape)


def _at_numbered_draw(log_ratio: Bound, key: Array, row: tuple[Array, PyTree]) -> Array:
    number, draw = row
    return log_ratio(jax.random.fold_in(key, number), draw)
