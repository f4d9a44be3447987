"""Integrate over each pulsar's own parameters by importance sampling, from mixtures of normals that adapt."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jaxtyping import Bool, Float

from samplers.runtime import Progress, core_count
from samplers.sweeping import (
    LEARNED_PARTS,
    Mixture,
    draw_from,
    fit_mixture,
    log_ratios_of,
    standard_mixture,
    with_tails,
)

RESAMPLED = 600  # points to which a mixture is fitted
LEAST_WIDTH = 0.01  # of its parts, in units of the prior's

Points = Float[np.ndarray, "points pulsars own"]


class NoiseProposal:
    """For the coordinates of every pulsar, whose prior is a standard normal. A fifth of it is that prior."""

    def __init__(self, used: Bool[np.ndarray, "pulsars own"], random: np.random.Generator) -> None:
        self._used, self._random = used, random
        self._mixture: Mixture = standard_mixture(used)

    def draw(self, count: int) -> Points:
        return draw_from(self._mixture, self._used, self._random, count)

    def log_ratios(self, points: Points) -> Float[np.ndarray, "points pulsars"]:
        """ln(prior / proposal), in float64."""
        return log_ratios_of(self._mixture, points)

    def fit(self, points: Points, log_weights: Float[np.ndarray, "points targets pulsars"]) -> None:
        """To all the targets alike. The largest weights are capped, so that a few points cannot take it over."""
        if not self._used.any():
            return
        weights = np.exp(log_weights - log_weights.max(axis=0))
        weights = np.minimum(weights, np.sqrt(len(points)) * weights.mean(axis=0))
        totals = np.cumsum(np.sum(weights / weights.sum(axis=0), axis=1), axis=0)
        levels = self._random.uniform(size=RESAMPLED)
        chosen = np.column_stack([np.searchsorted(own, levels * own[-1]) for own in totals.T])
        resampled = points[chosen, np.arange(points.shape[1])]
        fitted = fit_mixture(resampled, np.ones(RESAMPLED), self._used, LEAST_WIDTH)
        self._mixture = with_tails(fitted, standard_mixture(self._used))


def log_bulk_density(draws: Float[np.ndarray, "draws size"]) -> Float[np.ndarray, " draws"]:
    """At each draw, ln(q / standard normal), for a density q that is fitted to them and has little mass elsewhere."""
    if not draws.shape[1]:
        return np.zeros(len(draws))
    fitted = fit_mixture(draws[:, None], np.ones(len(draws)), np.ones((1, draws.shape[1]), bool), LEAST_WIDTH / 10)
    core = Mixture(*(each[:, :LEARNED_PARTS] for each in fitted))
    return -log_ratios_of(core, draws[:, None])[:, 0] - np.log(core.weights.sum())


def on_all_cores(
    program: Callable[..., object], calls: Sequence[Iterable[object]], bar: Progress
) -> tuple[np.ndarray, int]:
    """The terms that the program gives for each list of arguments, and how many failed, which count as zero."""
    found, x64 = [], jax.enable_x64.value

    def call(arguments: Iterable[object]) -> np.ndarray:
        with jax.enable_x64(x64):  # a new thread does not inherit the mode
            return np.asarray(program(*arguments))

    pool = ThreadPoolExecutor(core_count())
    try:
        for terms in pool.map(call, calls):
            found.append(terms)
            bar.advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    terms = np.array(found)
    return np.where(np.isfinite(terms), terms, -np.inf), int(np.sum(~(terms < np.inf)))


def failures_in_words(failed: int) -> list[str]:
    problem = f"{failed} of the pulsars' terms were NaN, as when a factorization fails, and counted as zero likelihood."
    return [problem] if failed else []
