"""Each process as an independent Gaussian part and a field, given which the pulsars are independent.

A Gaussian common process with Gamma = lam I + U U' has the field U z, for standard normal z, and the variance lam
besides. A non-Gaussian process is all field. Both are in units of the spectrum: with variances rho,

    phi_I = kappa_I + lam rho,    m_I = sqrt(rho) field_I,    a_I ~ N(m_I, diag(phi_I)).
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import inverse_cholesky, matmul
from ptadensity.core.layout.layout import Columns
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior
from ptadensity.core.parameters.naming import Arrays

Fields = dict[str, Float[Array, "members width"]]  # by the name of the process


def has_gaussian_field(placement: Placement) -> bool:
    return placement.gaussian and placement.correlation is not None and placement.correlation.mode_count > 0


def correlated(prior: CoefficientPrior) -> list[ProcessPrior]:
    """The Gaussian processes that have a field."""
    return [process for process in prior.processes if has_gaussian_field(process.placement)]


def independent_variances(prior: CoefficientPrior, only: Sequence[ProcessPrior] | None = None) -> Columns:
    """The variances phi, ns^2, that are independent between pulsars: of all processes, or `only` of some."""
    gaussian = [p for p in (prior.processes if only is None else only) if p.placement.gaussian]
    return prior.total((p, 1 if p.correlation is None else p.correlation.independent) for p in gaussian)


def field_means(prior: CoefficientPrior, fields: Fields) -> Columns:
    """The means m, ns, that these fields give the coefficients."""
    total = prior.layout.zeros()
    for process in prior.processes:
        if process.name in fields:
            total += process.placement.place(fields[process.name] * process.deviations, prior.layout.shape)
    return total


def draw_fields(key: Array, prior: CoefficientPrior, coefficients: Columns) -> Fields:
    """A draw of the Gaussian fields, given the coefficients a.

    In each bin, a = B z + N(0, phi), so z has the precision I + B' phi^-1 B.
    """
    processes = correlated(prior)
    if not processes:
        return {}
    stop = max(p.placement.columns.stop for p in processes)
    per_bin = prior.layout.common_columns_per_bin
    variances = independent_variances(prior)[:, :stop]
    weights = jnp.where(variances > 0, variances, 1) ** -0.5

    blocks = []
    for process in processes:
        columns = process.placement.columns
        deviations = jnp.pad(process.deviations, (columns.start, stop - columns.stop))
        blocks.append((deviations * weights).T[::per_bin, :, None] * process.modes)
    design = jnp.concatenate(blocks, axis=2)  # (bins, pulsars, modes) phi^(-1/2) B
    white = (coefficients[:, :stop] * weights).reshape(len(weights), -1, per_bin).swapaxes(0, 1)

    precision = jnp.eye(design.shape[2], dtype=design.dtype) + matmul(design.mT, design)
    inverse = inverse_cholesky(precision)
    centre = matmul(inverse, matmul(design.mT, white))
    draws = matmul(inverse.mT, centre + jax.random.normal(key, centre.shape, centre.dtype))

    by_column = draws.swapaxes(0, 1).reshape(-1, stop)
    latents = jnp.split(by_column, np.cumsum([block.shape[2] for block in blocks])[:-1])
    return {p.name: matmul(p.modes, z[:, p.placement.columns]) for p, z in zip(processes, latents, strict=True)}


def draw_components(key: Array, prior: CoefficientPrior, coefficients: Columns, fields: Fields) -> Arrays:
    """Each process's own (members, width) coefficients, given the fields and their sum a.

    The independent parts are drawn from their priors, and share what that misses of a - m by their variances.
    """
    noise = jax.random.normal(key, (len(prior.processes), *prior.layout.shape), coefficients.dtype)
    variances, draws = [], []
    for process, normal in zip(prior.processes, noise, strict=True):
        own_field = {name: field for name, field in fields.items() if name == process.name}
        variances.append(independent_variances(prior, only=[process]))
        draws.append(field_means(prior, own_field) + jnp.sqrt(variances[-1]) * normal)
    total = sum(variances)
    missing = coefficients - sum(draws)
    components = {}
    for process, own, draw in zip(prior.processes, variances, draws, strict=True):
        share = own / jnp.where(total > 0, total, 1)
        components[process.name] = process.placement.take(draw + share * missing)
    return components
