"""The collapsed form: integrate out all that is independent between pulsars, and sample only the rest.

With Gamma = lam I + U U', where lam is Gamma's smallest eigenvalue, a common process with variances rho is an
independent part, which joins the pulsars' own noise kappa, and a correlated part with standard normal latents z:

    phi_I = kappa_I + lam rho,    m_I = sqrt(rho) (U z)_I,    ln p = -|z|^2 / 2 + sum_I ln Z_I(phi_I, m_I).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.linalg.cholesky import apply, apply_transposed, inverse_cholesky, matmul
from ptadensity.linalg.whitening import orthonormalize
from ptadensity.model.form import Form
from ptadensity.model.layout import Layout, Placement
from ptadensity.model.parameters import Arrays
from ptadensity.model.pulsar_integral import Integral
from ptadensity.model.variances import correlation_of, log_spectrum, total_variances


class Split(NamedTuple):
    """A process as an independent and a correlated part."""

    placement: Placement
    independent: float  # lam
    modes: np.ndarray  # (P, modes) U


def split_processes(layout: Layout) -> list[Split]:
    splits = []
    for placement in layout.placements:
        matrix = correlation_of(layout, placement)
        if matrix is None:
            splits.append(Split(placement, 1.0, np.zeros((layout.shape[0], 0))))
            continue
        values, vectors = np.linalg.eigh(matrix)
        # LAPACK builds differ in the signs of eigenvectors, which would change what a stored z means.
        vectors *= np.sign(np.cos(np.arange(len(values))) @ vectors + 1e-300)
        excess = values - values[0]
        keep = np.flatnonzero(excess > 1e-13 * values[-1])[::-1]
        splits.append(Split(placement, max(values[0], 0.0), vectors[:, keep] * np.sqrt(excess[keep])))
    return splits


def independent_variances(layout: Layout, splits: list[Split], eta: Arrays, dtype: np.dtype) -> Array:
    """(P, columns) phi, ns^2."""
    return total_variances(layout, [(split.placement, split.independent) for split in splits], eta, dtype)


def deviations(split: Split, eta: Arrays, dtype: np.dtype) -> Array:
    """sqrt(rho) for each column of a common process, ns."""
    return jnp.repeat(jnp.exp(log_spectrum(split.placement, eta, dtype) / 2), 2)


def correlated_means(layout: Layout, splits: list[Split], z: Arrays, eta: Arrays, dtype: np.dtype) -> Array:
    """(P, columns) m, ns."""
    total = jnp.zeros(layout.shape, dtype)
    for split in splits:
        if split.modes.size:
            columns, latents = split.placement.columns, z[split.placement.process.name]
            mean = matmul(jnp.asarray(split.modes, dtype), latents) * deviations(split, eta, dtype)
            total += jnp.pad(mean, ((0, 0), (columns.start, layout.shape[1] - columns.stop)))
    return total


def pulsar_terms(
    layout: Layout, integral: Callable[[Array, Array], Integral], dtype: np.dtype
) -> Callable[[Arrays, Arrays], Array]:
    """A function from (z, eta) to each pulsar's ln Z."""
    splits = split_processes(layout)

    def terms(z: Arrays, eta: Arrays) -> Array:
        variances = independent_variances(layout, splits, eta, dtype)
        return integral(variances, correlated_means(layout, splits, z, eta, dtype)).log_value

    return terms


def collapsed_form(layout: Layout, terms: Callable[[Arrays, Arrays], Array], dtype: np.dtype) -> Form:
    splits = split_processes(layout)
    correlated = {split.placement.process.name: split for split in splits if split.modes.size}

    def log_joint(z: Arrays, eta: Arrays) -> Array:
        return terms(z, eta).sum() - sum(jnp.sum(latents**2) for latents in z.values()) / 2

    def latents(key: Array, coefficients: Array, eta: Arrays) -> Arrays:
        """In each bin, a = B z + N(0, phi), so z has the precision I + B' phi^-1 B."""
        if not correlated:
            return {}
        stop = max(split.placement.columns.stop for split in correlated.values())
        weights = independent_variances(layout, splits, eta, dtype)[:, :stop] + jnp.finfo(dtype).tiny ** 0.5
        weights, blocks = weights**-0.5, []
        for split in correlated.values():
            columns = split.placement.columns
            scales = jnp.pad(deviations(split, eta, dtype), (columns.start, stop - columns.stop))
            blocks.append((scales * weights).T[::2, :, None] * split.modes.astype(dtype))
        design = jnp.concatenate(blocks, axis=2)
        inverse = inverse_cholesky(jnp.eye(design.shape[2], dtype=dtype) + matmul(design.mT, design))
        data = (coefficients[:, :stop] * weights).reshape(len(weights), -1, 2).swapaxes(0, 1)
        shifted = matmul(inverse, matmul(design.mT, data))
        draws = matmul(inverse.mT, shifted + jax.random.normal(key, shifted.shape, dtype))
        parts = jnp.split(draws.swapaxes(0, 1).reshape(-1, stop), np.cumsum([b.shape[2] for b in blocks])[:-1])
        return {name: z[:, correlated[name].placement.columns] for name, z in zip(correlated, parts, strict=True)}

    def coefficients(key: Array, z: Arrays, eta: Arrays) -> Array:
        roots, projections = (jnp.asarray(array, dtype) for array in layout.padded())
        scales = jnp.sqrt(independent_variances(layout, splits, eta, dtype))
        noise = jax.random.normal(key, layout.shape, dtype)
        return jax.vmap(_conditional_draw)(
            roots, projections, scales, correlated_means(layout, splits, z, eta, dtype), noise
        )

    shapes = {name: (split.modes.shape[1], 2 * int(split.placement.counts[0])) for name, split in correlated.items()}
    return Form(dict(shapes), log_joint, coefficients, latents)


def _conditional_draw(root: Array, projection: Array, scales: Array, mean: Array, noise: Array) -> Array:
    """a = m + S L^-T (L^-1 S R' (y - R m) + noise), where S = sqrt(phi) and L L' = I + S R'R S."""
    rows = len(root)
    solved, _ = orthonormalize((root * scales).T, jnp.ones(rows, root.dtype))
    shifted = apply(solved[:, :rows], projection - apply(root, mean)) + noise
    return mean + scales * apply_transposed(solved[:, rows:], shifted)
