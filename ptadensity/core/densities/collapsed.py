"""The collapsed form: integrate out all that is independent between pulsars, and sample only the fields' z.

    ln p = -|z|^2 / 2 + sum_I ln Z_I(phi_I, m_I),

with phi and m as in `fields`, and ln Z as in `pulsar_integral`. Given eta, the precision of z lies between 1 and
lam_max / lam. A monopole or a dipole has no such bound, but few latents, and those are integrated out too.

`form.Form` describes the functions.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.densities.conditional import draw_coefficients
from ptadensity.core.densities.fields import Fields, correlated, field_means, has_gaussian_field, independent_variances
from ptadensity.core.densities.latent_integral import Loading, draw_integrated, log_integral
from ptadensity.core.densities.pulsar_integral import Integral, pulsar_integral
from ptadensity.core.densities.tempering import RootBeta
from ptadensity.core.layout.data import Data
from ptadensity.core.layout.layout import Columns, Layout
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior
from ptadensity.core.parameters.naming import Arrays, Shapes


def log_joint(data: Data, prior: CoefficientPrior, z: Arrays, root_beta: RootBeta) -> Float[Array, ""]:
    pulsars = _given_fields(data, prior, _sampled_fields(prior, z), root_beta)
    of_integrated_fields = log_integral(pulsars, [Loading.of(process) for process in _integrated(prior)])
    return pulsars.log_value.sum() + of_integrated_fields + log_latent_prior(prior, z)


def log_latent_prior(prior: CoefficientPrior, z: Arrays) -> Float[Array, ""]:
    return jnp.asarray(-sum(jnp.sum(latents**2) for latents in z.values()) / 2, prior.layout.dtype)


def latent_shapes(layout: Layout) -> Shapes:
    sampled = [p for p in layout.placements if has_gaussian_field(p) and not _is_integrated(p)]
    return {p.name: (p.correlation.mode_count, p.width) for p in sampled if p.correlation}


def expand(key: Array, data: Data, prior: CoefficientPrior, z: Arrays) -> tuple[Columns, Fields]:
    field_key, coefficient_key = jax.random.split(key)
    fields = _sampled_fields(prior, z)
    integrated = _integrated(prior)
    if integrated:
        pulsars = _given_fields(data, prior, fields, None)
        drawn = draw_integrated(field_key, pulsars, [Loading.of(process) for process in integrated])
        fields |= {process.name: field for process, field in zip(integrated, drawn, strict=True)}
    return draw_coefficients(coefficient_key, data, prior, fields), fields


def contract(key: Array, data: Data, prior: CoefficientPrior, z: Arrays, fields: Fields) -> Arrays:
    return z


def from_prior(key: Array, prior: CoefficientPrior, z: Arrays) -> Arrays:
    return z


def fields_determine_z(layout: Layout) -> bool:
    return not any(map(_is_integrated, layout.placements))


def _is_integrated(placement: Placement) -> bool:
    """Whether a process has so few modes, as a monopole or a dipole has, that its latents are integrated out."""
    return placement.correlation is not None and placement.correlation.low_rank


def _integrated(prior: CoefficientPrior) -> list[ProcessPrior]:
    return [process for process in correlated(prior) if _is_integrated(process.placement)]


def _sampled_fields(prior: CoefficientPrior, z: Arrays) -> Fields:
    """The field U z of each process whose latents are sampled."""
    return {process.name: matmul(process.modes, z[process.name]) for process in prior.processes if process.name in z}


def _given_fields(data: Data, prior: CoefficientPrior, fields: Fields, root_beta: RootBeta) -> Integral:
    """Each pulsar's integral over its independent coefficients, with these fields as their means."""
    variances = independent_variances(prior)
    means = field_means(prior, fields)
    return pulsar_integral(data, variances, means, prior.layout.common_width, root_beta)
