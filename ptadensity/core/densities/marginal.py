"""The likelihood with every coefficient integrated out: exactly, and cheaply for fits and starts."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.core.densities.fields import correlated, independent_variances
from ptadensity.core.densities.latent_integral import Loading, log_integral
from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.layout.correlation import FixedCorrelation
from ptadensity.core.layout.data import Data
from ptadensity.core.layout.layout import Layout
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior

# The surrogate keeps the quadrupole at the lowest ten frequencies, which holds most of the evidence.
SKETCH_MODES = 5
SKETCH_COLUMNS = 20


def log_marginal(data: Data, prior: CoefficientPrior) -> Float[Array, ""]:
    """The exact marginal likelihood, as ln L(model) - ln L(white noise only) - |y|^2 / 2."""
    layout = prior.layout
    refuse_non_gaussian(layout)
    pulsars = pulsar_integral(data, independent_variances(prior), layout.zeros(), layout.common_width)
    loadings = [Loading.of(process) for process in correlated(prior)]
    return pulsars.log_value.sum() + log_integral(pulsars, loadings)


def log_surrogate(data: Data, prior: CoefficientPrior) -> Float[Array, ""]:
    """A cheap approximation to `log_marginal`, up to a constant.

    It takes every process to be Gaussian, and keeps only the strongest modes of the fixed correlations.
    """
    weighted: list[tuple[ProcessPrior, ArrayLike]] = []
    loadings = []
    for process in prior.processes:
        pattern, width = process.placement.correlation, process.placement.width
        if not isinstance(pattern, FixedCorrelation) or not pattern.mode_count:
            weighted.append((process, process.diagonal))
            continue
        # The weaker modes, and all modes in the later columns, count as each pulsar's own noise.
        kept = width if pattern.low_rank else min(width, SKETCH_COLUMNS)
        weaker = pattern.independent + jnp.sum(pattern.modes[:, SKETCH_MODES:] ** 2, axis=1, keepdims=True)
        weighted.append((process, jnp.where(np.arange(width) < kept, weaker, process.diagonal)))
        first = process.placement.columns.start
        loadings.append(Loading(pattern.modes[:, :SKETCH_MODES], process.deviations[:kept], first))
    pulsars = pulsar_integral(data, prior.total(weighted), prior.layout.zeros(), prior.layout.common_width)
    return pulsars.log_value.sum() + log_integral(pulsars, loadings)


def refuse_non_gaussian(layout: Layout) -> None:
    for placement in layout.placements:
        if not placement.gaussian:
            raise InputError(
                f"{placement.name} is not Gaussian, so the model has no marginal likelihood in closed form"
            )
