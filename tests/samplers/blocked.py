"""Densities in blocks that have nothing to do with pulsars, and whose moments are known."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

MEASURED, ERROR = np.array([1.5, -0.5, 2.5, 2.0]), 0.3
LOADINGS = np.array([[1.0, 0.0, 0.5], [0.5, 1.0, 0.0], [0.0, -1.0, 1.0], [1.0, 1.0, 1.0]])


def summarize(measured, own):
    return measured - own[:, 0] / 2, own[:, 1]


def prepare(shared, latent):
    return shared[0] + jnp.exp(shared[1] / 2) * (LOADINGS @ latent)


def log_terms(summaries, common):
    """The second coordinate, which the last block lacks, has two narrow modes with masses of 3 to 1."""
    left, second = summaries
    modes = jnp.logaddexp(np.log(3) - ((second - 1) / 0.05) ** 2 / 2, -(((second + 1) / 0.05) ** 2) / 2)
    return -(((left - common) / ERROR) ** 2) / 2 + modes * (np.arange(4) < 3)


def condition(summaries, shared):
    return summaries[0]


def of_latents(left, shared, latent):
    return -jnp.sum(((left - prepare(shared, latent)) / ERROR) ** 2) / 2


def rough_guess(left, shared):
    """Wrong on purpose: it may slow the chains, but must not bias them."""
    scale = jnp.exp(shared[1] / 2)
    return LOADINGS.T @ (left - shared[0]) * scale / (1 + 6 * scale**2), jnp.full(3, 1 + 4 * scale**2) ** -0.5


def loudness(borders, position):
    return jax.nn.log_sigmoid(4 * (position["shared"][1] - borders) * jnp.array([1, -1]))


HIERARCHY = SimpleNamespace(
    own=np.array([[0, 1], [0, 1], [0, 1], [0, -1]]),
    shared=np.array([0, 1]),
    summarize=Partial(summarize, MEASURED),
    prepare=Partial(prepare),
    log_terms=Partial(log_terms),
    latents=SimpleNamespace(
        zeros=np.zeros(3),
        condition=Partial(condition),
        logdensity=Partial(of_latents),
        mean_and_scale=Partial(rough_guess),
    ),
    regions=SimpleNamespace(
        names=("it is loud", "it is quiet"),
        borders=lambda points: np.array(0.0),
        blank_borders=np.array(0.0),
        log_membership=Partial(loudness),
    ),
)


def hierarchy_on_a_grid():
    """The shared coordinates, and their posterior weights with all else integrated out."""
    mean, log_variance = (each.ravel() for each in np.meshgrid(*[np.linspace(-5, 5, 101)] * 2))
    covariances = (ERROR**2 + 1 / 4) * np.eye(4) + np.exp(log_variance)[:, None, None] * (LOADINGS @ LOADINGS.T)
    misfits = MEASURED - mean[:, None]
    squares = np.sum(misfits * np.linalg.solve(covariances, misfits[..., None])[..., 0], axis=1)
    weights = np.exp(-(squares + np.linalg.slogdet(covariances)[1] + mean**2 + log_variance**2) / 2)
    return np.column_stack([mean, log_variance]), weights / weights.sum()
