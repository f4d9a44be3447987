"""A density with slow coordinates that can take each other's place, and whose moments are known.

In block 0, either of two slow coordinates is near 1. In block 1, a slow one is near minus the own one. A last slow
coordinate is measured in both blocks.
"""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import samplers

WIDTH, MINOR = 0.1, 0.2
BLOCKS = np.array([0, 0, 1, -1])  # of the slow coordinates
OF_BLOCKS = np.array([0, 0, 1, -1])  # deciders, by which each block decides its own


def terms_of(own, slow):
    peaks = np.log([1 - MINOR, MINOR]) - ((slow[:2, 0] - 1) / WIDTH) ** 2 / 2
    terms = jnp.stack([jax.nn.logsumexp(peaks), -(((slow[2, 0] + own[1, 0]) / WIDTH) ** 2) / 2])
    return terms - jnp.sum((slow[3:, 0] - 1.5) ** 2) / 2


def select(taken, first, second):
    return jnp.where(taken[BLOCKS[: len(first)], None], first, second)


def nothing(key, parent, point, chosen):
    return None


def at_point(cache, point, wanted):
    return terms_of(point.own, point.slow)


def keep_chosen(key, settled, point, chosen):
    return chosen.groups, point.slow


def of_chosen(cache, point, wanted):
    """It is right only if the groups that move are those that were chosen."""
    chosen, before = cache
    return terms_of(point.own, jnp.where(chosen[:, None], point.slow, before))


def summed(cache, point, wanted):
    return terms_of(point.own, point.slow).sum(keepdims=True)


def with_room(room, cost):
    sizes, own = np.ones(4, int), np.ones((2, 1), bool)
    functions = Partial(keep_chosen), Partial(of_chosen)
    return samplers.Conditional(OF_BLOCKS, *functions, (np.full(2, 1e6), np.full(2, cost)), own, sizes, np.array(room))


ALONE = samplers.Conditional(OF_BLOCKS, Partial(nothing), Partial(at_point), (0, 1e6), is_auxiliary=True)
SHARED = samplers.Conditional(np.array([-1, -1, -1, 0]), Partial(nothing), Partial(summed), (0, 1e6))
TREES = {
    "cheap": (with_room([1, 1], 1e6), with_room([2, 1], 2e6), SHARED),
    "dear": (ALONE._replace(children=(SHARED,)),),
}


def with_slow(slow):
    functions = {"summarize": Partial(terms_of), "log_terms": Partial(lambda terms, common: terms)}
    return SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), slow=slow, **functions)


def with_tree(conditionals, start=((0.0,),) * 4):
    coordinates = np.zeros((4, 1), int), BLOCKS, np.array(start)
    functions = Partial(lambda slow: slow), Partial(select)
    return with_slow(samplers.SlowPart(*coordinates, *functions, (3e7, 1e6), conditionals))


def assert_exact(result):
    slow, own, ess = result.draws["slow"], result.draws["own"][..., 1, 0], result.ess_bulk["slow"]
    assert result.converged
    # Either of the first two is 1 / (1 + WIDTH^2) on average in its own mode, and 0 in the other.
    expected = np.array([(1 - MINOR) / (1 + WIDTH**2), MINOR / (1 + WIDTH**2), 0, 1])[: len(ess)]
    np.testing.assert_array_less(abs(slow.mean(axis=(0, 1)) - expected), 3.5 * slow.std(axis=(0, 1)) / np.sqrt(ess))
    assert own.var() == pytest.approx(1 - 1 / (2 + WIDTH**2), rel=0.15)
    assert (own + slow[..., 2]).std() == pytest.approx((1 / 2 + 1 / WIDTH**2) ** -0.5, rel=0.06)
