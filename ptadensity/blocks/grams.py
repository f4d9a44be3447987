"""Each pulsar's inner products [R y]' [R y], in float64."""

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.layout.data import Data
from ptadensity.layout.layout import Layout
from ptadensity.pytrees import jit_unoptimized, pytree, static

# Padding a pulsar to a wider one's size may waste about as many operations as this, which a group of its own would
# cost in compilation over a run.
MOST_WASTE = 1e6


@pytree
class GramGroup:
    """Pulsars of like width. Their own columns are those that no common process has. The rest are the others, and y."""

    members: Int[np.ndarray, " members"] = static()
    width: int = static()  # the number of own columns, with the padding
    own: Float[Array, "members width width"]
    cross: Float[Array, "members width common+1"]
    rest: Float[Array, "members common+1 common+1"]


def grams_of(data: Data, layout: Layout) -> tuple[GramGroup, ...]:
    """On the host, from the R and y that the model's other densities use."""
    common = layout.common_width
    roots, projections = (np.asarray(each, float) for each in _dense(data))
    projections = projections * data.held
    own_widths = layout.used.sum(axis=1) - common
    groups = []
    for members in _of_like_cost(own_widths + common + 1):
        width = int(own_widths[members].max())
        own = roots[members, :, common : common + width]
        rest = np.concatenate([roots[members, :, :common], projections[members, :, None]], axis=2)
        products = {"own": _inner(own, own), "cross": _inner(own, rest), "rest": _inner(rest, rest)}
        with jax.enable_x64():
            groups.append(GramGroup(members=members, width=width, **jax.device_put(products)))
    return tuple(groups)


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.swapaxes(1, 2) @ second


@jit_unoptimized
def _dense(data: Data) -> tuple[Array, Array]:
    return data.roots, data.projections


def _of_like_cost(sizes: np.ndarray) -> list[np.ndarray]:
    """The members of each group. A Cholesky factorization takes size^3 / 3 operations."""
    groups: list[list[int]] = []
    waste = np.inf
    for i in np.argsort(-sizes, kind="stable").tolist():
        waste += (sizes[groups[-1][0]] ** 3 - sizes[i] ** 3) / 3 if groups else 0
        if waste > MOST_WASTE:
            groups.append([])
            waste = 0
        groups[-1].append(i)
    return [np.sort(members) for members in groups]
