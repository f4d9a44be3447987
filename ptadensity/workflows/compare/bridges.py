"""The ratio of two models' evidences, from their finished runs."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.pytrees import Bound
from ptadensity.model.model import Model
from ptadensity.workflows.compare.evaluation import Points, evaluate
from ptadensity.workflows.compare.likelihoods import LogLikelihoods, log_likelihoods
from ptadensity.workflows.compare.points import completed, draw_of_map, posterior_against_map, shared_keys
from ptadensity.workflows.run.sampling.dispatch import not_finite_advice
from ptadensity.workflows.run.sampling.precision import rounding
from samplers import Result, bridge
from samplers.convergence import MIN_DRAWS
from samplers.maps import Schedule, fit_atlas
from samplers.runtime import Hosts, agreed, merge_first_axes

DRAWS = 2000  # at most, of each density: about all that a converged run has. The stated error shows if more would help.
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
    (first_draws, first_shape), (second_draws, second_shape) = _thinned(first_result), _thinned(second_result)
    shared = shared_keys(first, second)

    def of_model(key: Array, model: Model, own: Points, of_other: Points) -> LogLikelihoods:
        prior_key, likelihood_key = jax.random.split(key)
        return log_likelihoods(likelihood_key, model, own, completed(prior_key, model, of_other, shared), progress)

    first_key, second_key = jax.random.split(key)
    of_first = of_model(first_key, first, first_draws, second_draws)
    of_second = of_model(second_key, second, second_draws, first_draws)
    with np.errstate(invalid="ignore"):
        at_first = (of_first.at_own - of_second.at_other).reshape(first_shape)
        at_second = (of_first.at_other - of_second.at_own).reshape(second_shape)
    offset = float(first.marginal_offset) - float(second.marginal_offset)
    return _bridge(at_first, at_second, offset, first.dtype)


def _to_map(key: Array, run: Sampled, progress: bool) -> Measured:
    """ln Z, from the ratio of the posterior to its fitted map, whose integral is 1, at the draws of both."""
    model, result = run
    posterior_key, map_key, likelihood_key = jax.random.split(key, 3)
    fitted = result.fitted
    if fitted is None:  # sweeps need no map
        schedule = Schedule("fitting a map", FIT_STEPS, progress)
        atlas, _ = fit_atlas(jax.random.fold_in(key, 2**30), model.transport, schedule)
        fitted = agreed(Hosts.of(distributed=True), atlas).main_map
    draws, shape = _thinned(result)
    own, at_posterior = evaluate(posterior_key, Bound(posterior_against_map, model, fitted), draws, progress=False)
    of_map, at_map = evaluate(map_key, Bound(draw_of_map, model, fitted), Points(None, DRAWS), progress=False)
    found = log_likelihoods(likelihood_key, model, Points(own, draws.size), Points(of_map, DRAWS), progress)
    at_posterior, at_map = (at_posterior + found.at_own).reshape(shape), (at_map + found.at_other)[None]
    return _bridge(at_posterior, at_map, float(model.marginal_offset), model.dtype)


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


def _thinned(result: Result) -> tuple[Points, tuple[int, int]]:
    """eta and theta at evenly spaced draws of one chain after another, and their shape: (chains, draws)."""
    chains, length = result.statistics["lp"].shape
    count = min(length, max(DRAWS // chains, LEAST_IN_A_CHAIN))
    chosen = np.linspace(0, length - 1, count).round().astype(int)
    draws = jax.tree.map(lambda array: array[:, chosen], (result.draws["eta"], result.draws["theta"]))
    return Points(merge_first_axes(draws), chains * count), (chains, count)
