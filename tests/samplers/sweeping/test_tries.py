"""Slow coordinates, in densities whose moments are known."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import samplers
from samplers.sweeping.blocks import Slow, Stage, Together
from tests.samplers.slow import ALONE, BLOCKS, SHARED, TREES, assert_exact, select, terms_of, with_slow, with_tree

KEY = jax.random.key(0)


def sample(blocks, count, **options):
    return samplers.sweeps(KEY, blocks, **{"chains": 2} | options, min_draws=count, max_draws=count, progress=False)


@pytest.mark.parametrize("tree", TREES)
def test_correlated_groups_get_their_masses_and_mix(tree, tmp_path):
    """One group at a time, the ridge of block 1 has a correlation time of about 100."""
    blocks = with_tree(TREES[tree])
    result = sample(blocks, 1500)
    assert_exact(result)
    assert min(result.ess_bulk["slow"].min(), result.ess_bulk["own"].min()) > 500
    assert result.draws["slow"][..., 3].std() == pytest.approx(3**-0.5, rel=0.06)

    own, slow = result.draws["own"][1, 7], result.draws["slow"][1, 7, :, None]
    expected = terms_of(own, slow).sum() - (np.sum(own**2) + np.sum(slow**2)) / 2
    assert result.statistics["lp"][1, 7] == pytest.approx(float(expected), abs=1e-3)

    # A break changes no draw, and the proposals are those that warm-up left.
    checkpoint, tunings = samplers.Checkpoint(tmp_path / "checkpoint.npz"), []
    for count in (10, 130):
        resumed = sample(blocks, count, checkpoint=checkpoint)
        with np.load(checkpoint.path) as file:
            tunings.append({name: file[name] for name in file if name.startswith("tuning/tuning/schedule")})
    assert np.array_equal(resumed.draws["slow"], result.draws["slow"][:, :130])
    assert len(tunings[0]) > 10
    np.testing.assert_equal(*tunings)


def test_vectorized_chains_take_slow_coordinates():
    assert_exact(sample(with_tree(TREES["cheap"]), 300, chains=16, chain_method="vectorized", warmup=60))


def test_a_proposal_is_corrected_by_its_hastings_term():
    """The mixtures know nothing without a warm-up. A proposal that draws from N(2, 1) must not pull the draws there.

    Nor may one that copies an own coordinate into the slow one, by a swap of which only half could be accepted.
    """

    def swap_with_held(key, cache, point):
        return point._replace(slow=point.own, own=point.slow), jnp.zeros(2)

    def towards_two(key, cache, point):
        trial = 2 + jax.random.normal(key, (2, 1))
        return point._replace(slow=trial), ((trial - 2) ** 2 - (point.slow - 2) ** 2)[:, 0] / 2

    def terms(slow):
        return -((slow[:, 0] - 3) ** 2) / 2

    functions = (lambda *given: None), (lambda cache, point, wanted: terms(point.slow))
    conditional = samplers.Conditional(np.arange(2), *functions, (0, 1), proposals=(towards_two, swap_with_held))
    slow = samplers.SlowPart(
        np.zeros((2, 1), int), np.arange(2), np.zeros((2, 1)), terms, jnp.where, (1e12, 1), (conditional,)
    )
    blocks = SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), slow=slow, log_terms=lambda x, _: x[1])
    result = sample(blocks, 2000, warmup=0)
    draws, error = result.draws["slow"], np.sqrt(0.5 / result.ess_bulk["slow"].sum())
    assert draws.mean() == pytest.approx(1.5, abs=3.5 * error)
    assert draws.std() == pytest.approx(0.5**0.5, abs=3.5 * error)


def never(*given):
    raise AssertionError("a hint was called")


@pytest.mark.parametrize("kind", ["classes", "namespaces", "no stages"])
def test_slow_coordinates_as_release_9c0b8c8_describes_them(kind):
    """Its second stage builds on the first one's variables."""
    first = Stage(
        np.array([0, 1, -1]),
        BLOCKS[:3],
        lambda key, earlier, settled, slow, own, shared, latent: own,
        lambda own, slow, wanted: terms_of(own, slow),
        swaps=np.array([[0, 1]]),
        effort=2,
    )
    second = first._replace(rounds=np.array([-1, -1, 0]), draw=lambda key, earlier, *rest: earlier, jump=never)
    hints = {"is_dear": True, "pinned": np.ones(3, bool), "sweeps": 2, "follow": never}
    hints["together"] = Together(np.ones(3, int), np.array([2, 1]), np.ones((2, 1), bool), never, never)
    stages = () if kind == "no stages" else (first, second)
    slow = Slow(np.zeros((3, 1), int), BLOCKS[:3], np.zeros((3, 1)), lambda slow: slow, select, stages, **hints)
    if kind == "namespaces":
        bare = [SimpleNamespace(**dict(zip(Stage._fields[:4], stage, strict=False))) for stage in stages]
        slow = SimpleNamespace(**dict(zip(Slow._fields[:5], slow, strict=False)), stages=bare)
    assert_exact(sample(with_slow(slow), 3000))


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ((ALONE,), "slow group 3 is of several blocks"),
        ((SHARED, ALONE._replace(deciders=np.zeros(3, int))), r"deciders of conditional 1 must have the shape \(4,\)"),
        ((SHARED, ALONE._replace(sizes=np.ones(4, int))), "both sizes and room"),
        ((TREES["cheap"][0]._replace(children=(SHARED,)),), "can have no children"),
        ((SHARED._replace(cost=(0, np.ones(3))),), "cost of conditional 0"),
        ((SHARED._replace(log_terms=None),), "needs log_terms"),
        ((SimpleNamespace(**SHARED._asdict()),), "must be a samplers.Conditional"),
    ],
)
def test_a_wrong_tree_is_named(tree, message):
    with pytest.raises(ValueError, match=message):
        sample(with_tree(tree), 10)
