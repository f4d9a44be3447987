"""The paper's toy funnel, y ~ N(0, 9) and x | y ~ N(y^2, e^y) in 8 dimensions, sampled with and without its transform.

Run as `python examples/funnel.py funnel.png`.
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm
from matplotlib.figure import Figure

import samplers

DIMENSIONS, DRAWS = 8, 3000
Point = dict[str, Array]


def standardize(
    logdensity: Callable[[Point], Array], moments: Callable[[Array], tuple[Array, Array]]
) -> tuple[Callable[[Point], Array], Callable[[Point], Point]]:
    """The density of (z, y), and the map back by x = mean + L z. The moments of x given y need not be exact."""

    def restore(point: Point) -> Point:
        mean, covariance = moments(point["y"])
        return {"x": mean + jnp.linalg.cholesky(covariance) @ point["z"], "y": point["y"]}

    def standardized(point: Point) -> Array:
        return logdensity(restore(point)) + jnp.linalg.slogdet(moments(point["y"])[1])[1] / 2

    return standardized, restore


def funnel(point: Point) -> Array:
    x, y = point["x"], point["y"]
    return norm.logpdf(y, 0, 3) + norm.logpdf(x, y**2, jnp.exp(y / 2)).sum()


def sample() -> dict[str, dict[str, np.ndarray]]:
    """Draws of x and y by each method."""
    density, restore = standardize(funnel, lambda y: (jnp.full(DIMENSIONS, y**2), jnp.exp(y) * jnp.eye(DIMENSIONS)))
    key, zeros = jax.random.key(0), np.zeros(DIMENSIONS)
    options = {"chains": 2, "max_draws": DRAWS // 2, "min_ess_bulk": np.inf, "progress": False}
    with jax.enable_x64():  # deep in the throat, x - y^2 is below float32's resolution
        direct = samplers.nuts(key, funnel, {"x": zeros, "y": 0.0}, **options)
        standardized = samplers.nuts(key, density, {"z": zeros, "y": 0.0}, keep=restore, **options)
    random = np.random.default_rng(0)
    y = random.normal(0, 3, (DRAWS, 1))
    exact = {"x": random.normal(y**2, np.exp(y / 2), (DRAWS, DIMENSIONS)), "y": y}
    return {"direct": direct.draws, "standardized": standardized.draws, "independent draws": exact}


def plot(methods: dict[str, dict[str, np.ndarray]]) -> Figure:
    figure = Figure(figsize=(6, 6), dpi=110, layout="constrained")
    (top, corner), (joint, side) = figure.subplots(
        2, 2, sharex="col", sharey="row", width_ratios=[3, 1], height_ratios=[1, 3]
    )
    for order, (label, draws) in enumerate(methods.items()):
        y, x = draws["y"].ravel(), draws["x"][..., 0].ravel()
        top.hist(y, np.linspace(-10, 10, 41), histtype="step", density=True, label=label)
        side.hist(x, np.linspace(-20, 90, 45), histtype="step", density=True, orientation="horizontal")
        joint.plot(y, x, ".", markersize=2, alpha=0.5, zorder=-order)
    joint.set(xlim=(-10, 10), ylim=(-20, 90), xlabel="$y$", ylabel="$x_1$")
    corner.legend(*top.get_legend_handles_labels(), frameon=False, fontsize=8, loc="center")
    corner.set_axis_off()
    return figure


if __name__ == "__main__":
    plot(sample()).savefig(sys.argv[1])
