"""The NANOGrav 15-year posterior from the paper's equations as printed, with stock JAX linear algebra."""

from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.scipy.stats import multivariate_normal

from ptadensity.parts.correlations import hellings_downs
from ptadensity.units import YEAR

Arrays = dict[str, jax.Array]
BOUNDS = {"gw_log10_A": (-18, -11), "gw_gamma": (0, 7), "red_noise_log10_A": (-20, -11), "red_noise_gamma": (0, 7)}
COMMON_FREQUENCIES = 14


def physical(position: Arrays) -> Arrays:
    return {name: low + (high - low) * jax.nn.sigmoid(position[name]) for name, (low, high) in BOUNDS.items()}


def plain_density(products: Path) -> tuple[Callable[[Arrays], jax.Array], Arrays]:
    """The log-density over logit coordinates, and a start."""
    with np.load(products) as file:
        grams, overlaps, span = file["FNF"] / 1e18, file["FNr"] / 1e9, float(file["tspan"])
        correlations = hellings_downs(file["positions"])
    count, width = overlaps.shape
    harmonics = 1 + np.arange(width) // 2

    def spectrum(log10_A: jax.Array, gamma: jax.Array) -> jax.Array:
        """ns^2."""
        return 10 ** (2 * log10_A + 18 + np.log10(YEAR**3 / span / 12 / np.pi**2)) * (harmonics * YEAR / span) ** -gamma

    def one_pulsar(gram: jax.Array, overlap: jax.Array, prior: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        upper = jnp.linalg.cholesky(gram + jnp.diag(1 / prior), upper=True)
        a = cho_solve((upper, False), overlap) + solve_triangular(upper, z)
        return a, a @ overlap - a @ gram @ a / 2 - jnp.log(jnp.diag(upper)).sum()

    def logdensity(position: Arrays) -> jax.Array:
        eta = physical(position)
        rho = jnp.where(harmonics <= COMMON_FREQUENCIES, spectrum(eta["gw_log10_A"], eta["gw_gamma"]), 0)
        kappa = spectrum(eta["red_noise_log10_A"][:, None], eta["red_noise_gamma"][:, None])
        a, terms = jax.vmap(one_pulsar)(grams, overlaps, kappa + rho, position["z"])
        phi = rho[:, None, None] * correlations + kappa.T[:, :, None] * np.eye(count)
        logits = sum(jnp.sum(jax.nn.log_sigmoid(position[n]) + jax.nn.log_sigmoid(-position[n])) for n in BOUNDS)
        return terms.sum() + multivariate_normal.logpdf(a.T, jnp.zeros(count), phi).sum() + logits

    start = {name: jnp.zeros(count if name.startswith("red") else ()) for name in BOUNDS}
    return logdensity, start | {"z": jnp.zeros((count, width))}
