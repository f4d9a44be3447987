import jax.numpy as jnp
import numpy as np

from samplers.sweeping.blocks import Slow
from samplers.sweeping.groups import fitted_groups


def test_rivals_are_tried_together_and_a_sluggish_group_alone():
    """In block 0, group 1 is loud just when group 3 is quiet, and group 0 drifts. Block 1 needs no dear try."""
    random = np.random.default_rng(0)
    draws = random.normal(size=(500, 6, 1))
    draws[:, 0, 0] = np.sin(np.arange(500) / 20)
    draws[:, 3] = 0.5 * draws[:, 3] - draws[:, 1]
    pinned, blocks = np.array([1, 1, 1, 0, 1, 0], bool), np.array([0, 0, 0, 0, 1, 1])
    slow = Slow(np.zeros((6, 1), int), blocks, draws[0], None, None, (), is_dear=True, pinned=pinned)
    tuning = fitted_groups(slow, draws, np.ones(500), 0.01)
    tried = {tuple(np.flatnonzero(tuning.chosen(jnp.asarray(offset), 1, 1))) for offset in np.linspace(0.01, 0.99, 20)}
    assert tried == {(0,), (1, 3)}
