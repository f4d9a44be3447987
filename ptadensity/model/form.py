"""What a form of the posterior gives to the model that wraps it."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from ptadensity.model.parameters import Arrays


class Form(NamedTuple):
    """A choice of latents z.

    Attributes:
        shapes: The shape of each array in z.
        log_joint: `(z, eta)` to ln p(z, data | eta), less the constants (|y|^2 - size(z) ln 2 pi) / 2 and
            the white-noise-only likelihood.
        coefficients: `(key, z, eta)` to the (P, columns) Fourier coefficients, ns.
        latents: `(key, coefficients, eta)` to z given the coefficients: the reverse of `coefficients`.
    """

    shapes: dict[str, tuple[int, ...]]
    log_joint: Callable[[Arrays, Arrays], Array]
    coefficients: Callable[[Array, Arrays, Arrays], Array]
    latents: Callable[[Array, Array, Arrays], Arrays]
