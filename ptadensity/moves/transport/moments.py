"""What the data say of each column at one eta, on the host in float64. The maps and their regions are shaped by it."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.pytrees import jit_unoptimized
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import independent_variances
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.core.parameters.naming import Arrays


class HostMoments(NamedTuple):
    """Each column's score and information at zero mean, in the notation of `densities.pulsar_integral`."""

    score: Float[np.ndarray, "pulsars columns"]  # u
    information: Float[np.ndarray, "pulsars columns"]  # the diagonal of G


def host_moments(density: Density, eta: Arrays, shifts: Rows | None, *, with_fields: bool) -> HostMoments:
    """The moments under the noise at this eta.

    The noise is the independent part of each process, or `with_fields` all of it, without its correlations.
    """
    from scipy.linalg import solve_triangular

    roots, projections, independent, total = (np.asarray(each, float) for each in _inputs(density, eta, shifts))
    moments = HostMoments(np.zeros(total.shape), np.zeros(total.shape))
    for i, used in enumerate(density.layout.used):
        rows = roots[i].any(axis=1)
        root = roots[i][rows][:, used]
        scales = np.sqrt((total if with_fields else independent)[i, used])
        upper = np.linalg.qr(np.vstack([(root * scales).T, np.eye(len(root))]), mode="r")  # C = upper' upper
        white = solve_triangular(upper, np.column_stack([root, projections[i, rows]]), trans="T", check_finite=False)
        moments.score[i, used] = white[:, -1] @ white[:, :-1]
        moments.information[i, used] = np.sum(white[:, :-1] ** 2, axis=0)
    return moments


@jit_unoptimized
def _inputs(density: Density, eta: Arrays, shifts: Rows | None) -> tuple[Array, ...]:
    prior = evaluate_prior(density.layout, eta)
    data = density.data_given(prior, shifts)
    return data.roots, data.projections, independent_variances(prior), prior.diagonal
