"""Try a model's waveforms at prior draws, and measure how well the Fourier basis holds the smooth ones."""

import warnings
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.deterministic.placement import Source
from ptadensity.core.deterministic.prior import SignalPrior
from ptadensity.parts.bases.tapered import Window
from ptadensity.parts.waveforms.signals import EPOCH

DRAWS = 64  # from the prior, at which each waveform is tried
PULSARS = 8  # in which it is tried, at most
TIMES = 997  # evenly spaced over the span, at which the basis is compared with the waveform
TOLERANCE = 1e-3  # moves ln L by 0.1 where the signal is 100 times the white noise


def basis_errors(sources: Sequence[Source], prior: SignalPrior, window: Window, dtype: np.dtype) -> dict[str, float]:
    """The largest relative error with which the Fourier basis holds each of these signals, by name."""
    if not sources:
        return {}
    draw = jax.jit(lambda index: prior.draw(jax.random.key(index), dtype))
    thetas = jax.tree.map(lambda *draws: np.stack(draws), *map(draw, range(DRAWS)))
    return {source.signal.name: _basis_error(source, thetas, window, dtype) for source in sources}


def _basis_error(source: Source, thetas: dict[str, np.ndarray], window: Window, dtype: np.dtype) -> float:
    """The largest error over prior draws, as a share of what a quadratic timing model leaves of the signal.

    The delays at the nodes are in the model's dtype, and those that they are compared with in float64.
    """
    name, pulsars = source.signal.name, np.flatnonzero(source.members)[:PULSARS]
    times = window.first + window.span * np.linspace(0, 1, TIMES)

    def delays(times: np.ndarray, dtype: np.dtype) -> np.ndarray:
        def one(theta: dict[str, Array]) -> Array:
            return source.delays(theta, jax.numpy.asarray(times - EPOCH, dtype), pulsars)

        values = jax.tree.map(lambda x: np.asarray(x, dtype), thetas)
        return np.asarray(jax.jit(jax.vmap(one, axis_size=DRAWS))(values), float)

    at_nodes = delays(window.nodes, dtype)
    with jax.enable_x64():
        exact = delays(times, np.dtype(float))
    if not (np.isfinite(at_nodes).all() and np.isfinite(exact).all()):
        raise InputError(f"{name}: the waveform is NaN or infinite at draws from its prior, within the extended window")
    quadratic = np.linalg.qr(np.vander(np.linspace(-1, 1, TIMES), 3))[0]
    error, size = (
        np.linalg.norm(x - x @ quadratic @ quadratic.T, axis=(1, 2))
        for x in (at_nodes @ window.interpolation(times).T - exact, exact)
    )
    # A signal of a small fraction of a cycle is all quadratic, and then only its rounding is left to compare with.
    worst = float(np.max(error / (size + 0.01 * np.linalg.norm(exact, axis=(1, 2)) + 1e-300)))
    if worst > TOLERANCE:
        warnings.warn(
            f"{name}: the Fourier basis misses up to {worst:.2%} of the signal at draws from its prior, so the "
            "posterior may be wrong; raise max_frequency, or leave it out to evaluate the signal at the TOAs",
            InputWarning,
            stacklevel=2,
        )
    return worst
