"""Know what a user's own functions compute, so that no model is served a program that was traced for another.

A function that reads a global variable can be the same object, and yet need another program. So the part of a model
that calls users' functions is traced when the model is built, and a digest of that goes among its static fields.
"""

import hashlib
import uuid

import jax
import jax.numpy as jnp
import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import holds_users_code
from ptadensity.core.densities.coefficient_prior import laplace_moments, log_coefficient_prior
from ptadensity.core.densities.hyperparameters import Hyperparameters
from ptadensity.core.layout.layout import Layout
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.core.parameters.naming import Arrays

UNREPEATABLE = "unrepeatable "  # starts the signature of functions that never trace alike twice


def signature_of(layout: Layout, hyperparameters: Hyperparameters) -> str:
    """A digest of what the user's own functions compute, which is empty if all parts are built in.

    The trace also shows a fault in a user's function when the model is built.
    """
    if not holds_users_code((layout, hyperparameters)):
        return ""
    digest = _digest(layout, hyperparameters)
    return digest if digest == _digest(layout, hyperparameters) else UNREPEATABLE + uuid.uuid4().hex


def check_signature(signature: str, layout: Layout, hyperparameters: Hyperparameters) -> None:
    """Refuse a model in which a user's function no longer computes what it did when the model was built.

    Call this while a model's function is traced, which may be long after that.
    """
    if signature and not signature.startswith(UNREPEATABLE) and signature != _digest(layout, hyperparameters):
        raise InputError(
            "a function of your own in this model no longer computes what it did when the model was built, as when a "
            "variable that it reads has changed; build the model again, or bind the value with functools.partial"
        )


def _digest(layout: Layout, hyperparameters: Hyperparameters) -> str:
    def users_part(layout: Layout, hyperparameters: Hyperparameters, eta: Arrays, theta: Arrays) -> list:
        """Everything that calls a user's function.

        It is defined anew in each call, as JAX would remember its trace of a function that it has seen.
        """
        prior = evaluate_prior(layout, eta)
        results: list = [(p.log_spectrum, p.mixing) for p in prior.processes]
        results += [hyperparameters.log_prior(eta, theta), hyperparameters.log_normal_prior(eta, theta)]
        if not all(placement.gaussian for placement in layout.placements):
            scales, means = laplace_moments(prior)
            results += [means, log_coefficient_prior(prior, jnp.ones_like(scales), scales)]
        return results + (hyperparameters.signals.delays(theta) if hyperparameters.signals else [])

    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), (layout, hyperparameters))
    point = [
        {key: jax.ShapeDtypeStruct(shape, layout.dtype) for key, shape in own.items()} for own in hyperparameters.shapes
    ]
    # The caller's settings must not show in the digest.
    with jax.enable_x64(layout.dtype == np.float64), jax.default_matmul_precision("highest"):
        traced = jax.jit(users_part).trace(*shapes, *point)
        digest = hashlib.sha256(traced.lower(lowering_platforms=("cpu",)).as_text().encode())
    for constant in traced.jaxpr.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()
