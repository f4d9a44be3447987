"""Choose a model's form, and refuse what cannot work."""

from collections.abc import Mapping, Sequence

import chex
import jax
import numpy as np
from jax.typing import DTypeLike

from ptadensity.checks import refuse_unknown
from ptadensity.errors import InputError
from ptadensity.model.form import Form
from ptadensity.model.layout import Layout
from ptadensity.parts.processes import Process

FORMS = ("collapsed", "standardized", "split")


def choose_form(form: str | None, processes: Sequence[Process]) -> str:
    non_gaussian = [process.name for process in processes if process.distribution]
    if form is None:
        return "standardized" if non_gaussian else "collapsed"
    refuse_unknown([form], FORMS, "form")
    if form == "collapsed" and non_gaussian:
        raise InputError(f"{non_gaussian[0]} is not Gaussian, so it cannot be collapsed; use the standardized form")
    return form


def check_dtype(dtype: DTypeLike) -> np.dtype:
    precision = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {precision}")
    if jax.dtypes.canonicalize_dtype(precision) != precision:
        raise InputError("a float64 model needs JAX's x64 mode: build and call it under `with jax.enable_x64():`")
    return precision


def check_layout(layout: Layout, form: str) -> None:
    for root, projection in zip(layout.roots, layout.projections, strict=True):
        chex.assert_shape(root, (len(projection), None))
        chex.assert_type([root, projection], np.float64)
    for p in layout.placements:
        if form != "collapsed" and p.correlation and p.correlation.singular:
            raise InputError(
                f"{p.name}: its correlation matrix is nearly singular, and the {form} form would have to invert it; "
                "use the collapsed form, with Gaussian processes only"
            )
        if not p.gaussian and np.ptp(p.counts):
            raise InputError(f"{p.name}: a non-Gaussian process needs one number of frequencies in all its pulsars")


def check_density(form: Form, shapes: Mapping[str, tuple[int, ...]], dtype: np.dtype) -> None:
    """Trace the density once, so that a fault in a user's function shows when the model is built."""
    z, eta = (
        {key: jax.ShapeDtypeStruct(shape, dtype) for key, shape in each.items()} for each in (form.shapes, shapes)
    )
    value = jax.eval_shape(form.log_joint, z, eta)
    chex.assert_shape(value, ())
    chex.assert_equal(value.dtype, dtype)
