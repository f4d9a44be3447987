"""A smooth increasing map of the real line, whose slope steps between learned values at fixed knots."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

KNOTS = np.linspace(-2.4, 2.4, 7)
SOFTNESS = 0.3  # the width over which the slope steps at a knot
SEARCH = 16.0  # the inverse looks within sinh of this
SIZE = len(KNOTS) + 3  # a shift, a log-scale, and a log-slope for each interval


def monotone(coefficients: Float[Array, "*elements size"], x: Float[Array, " *elements"]) -> tuple[Array, Array]:
    """f(x) and ln f'(x), for SIZE coefficients at each element. All zeros give the identity."""
    shift = coefficients[..., 0]
    log_scale = coefficients[..., 1]
    slopes = jnp.exp(coefficients[..., 2:])
    steps = slopes[..., 1:] - slopes[..., :-1]
    distances = (x[..., None] - KNOTS.astype(x.dtype)) / SOFTNESS
    ramps = SOFTNESS * (jax.nn.softplus(distances) - np.logaddexp(0, -KNOTS / SOFTNESS).astype(x.dtype))
    value = slopes[..., 0] * x + jnp.sum(steps * ramps, axis=-1)
    slope = slopes[..., 0] + jnp.sum(steps * jax.nn.sigmoid(distances), axis=-1)
    return shift + jnp.exp(log_scale) * value, log_scale + jnp.log(slope)


def invert(coefficients: Array, y: Array) -> Array:
    """x with f(x) = y, by bisection in asinh(x), to the precision of the dtype."""

    def halve(step: Array, centre: Array) -> Array:
        width = (SEARCH * 0.5 ** (step + 1)).astype(y.dtype)
        return jnp.where(monotone(coefficients, jnp.sinh(centre))[0] < y, centre + width, centre - width)

    return jnp.sinh(jax.lax.fori_loop(0, jnp.finfo(y.dtype).nmant + 6, halve, jnp.zeros_like(y)))
