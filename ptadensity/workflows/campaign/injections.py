"""The compiled program of a campaign: simulate data sets, and find what the optimal statistic needs of each.

Whitened and reduced, a pulsar's data are y = R a + n, for its coefficients a and standard normal n. So a data set needs
no TOAs, and has the real array's cadence, white noise and timing models, which are all in R.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Key

from ptadensity._base.linalg.cholesky import apply, matmul
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import field_means, independent_variances
from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.layout.correlation import SplitMatrix
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import CoefficientPrior, evaluate_prior
from ptadensity.core.parameters.naming import Arrays


@jax.jit(static_argnames="name")
def simulated_moments(
    keys: Key[Array, " sets"],
    density: Density,
    eta: Arrays,
    name: str,
    log_spectrum: Float[Array, " frequencies"],
    root: Float[Array, "pulsars pulsars"],
) -> tuple[Float[Array, "sets pulsars common"], Float[Array, "pulsars common common"]]:
    """Each data set's u, and the G that they share, as `Model.uncorrelated_moments` would give them.

    The process `name` has the variances exp(log_spectrum), ns^2, and the correlations root root'. The others are as
    the model has them at `eta`.
    """
    eta, _ = density.checked_parameters(eta, {})
    density, _ = density.at_white(eta)
    layout = density.layout
    matrix = matmul(root, root.T)
    correlation = SplitMatrix(matrix, jnp.diagonal(matrix), jnp.zeros((), root.dtype), root)
    processes = [
        process._replace(log_spectrum=log_spectrum, correlation=correlation) if process.name == name else process
        for process in evaluate_prior(layout, eta).processes
    ]
    prior = CoefficientPrior(layout, tuple(processes))
    data = density.data_given(prior, None)

    def one_set(key: Array) -> tuple[Array, Array]:
        coefficient_key, noise_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, data.projections.shape, layout.dtype)
        simulated = replace(data, projections=apply(data.roots, _draw(coefficient_key, prior)) + noise)
        integral = pulsar_integral(simulated, prior.diagonal, layout.zeros(), layout.common_width)
        return integral.score, integral.precision

    return jax.vmap(one_set, out_axes=(0, None))(keys)


def _draw(key: Array, prior: CoefficientPrior) -> Columns:
    """Coefficients from a Gaussian prior, ns: an independent part, and a field for each correlated process."""
    dtype = prior.layout.dtype
    own_key, *keys = jax.random.split(key, 1 + len(prior.processes))
    fields = {
        p.name: matmul(p.modes, jax.random.normal(field_key, (p.modes.shape[1], p.placement.width), dtype))
        for p, field_key in zip(prior.processes, keys, strict=True)
        if p.correlation is not None
    }
    independent = jnp.sqrt(independent_variances(prior)) * jax.random.normal(own_key, prior.layout.shape, dtype)
    return independent + field_means(prior, fields)
