"""A checkpoint's draws outlive its tuning."""

import json
import re

import chex
import jax
import numpy as np
import pytest
from jax.tree_util import Partial

import samplers
from tests.samplers.interruptible import run, scaled_funnel, sweep

STABLE = re.compile(r"header|chains/\d/(stride|last/lp|(draws|statistics|positions|last/coordinates)/.+)")
SAMPLERS = {
    "sweeps": sweep,
    "nuts": lambda **options: run("nuts", **options),
    "vectorized": lambda **options: run("nuts", chain_method="vectorized", chains=20, **options),
}


def rewritten(path, keeps=lambda name: True, **header):
    with np.load(path) as file:
        arrays = {name: array for name, array in file.items() if keeps(name)}
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | header)
    np.savez(path.with_name("other.npz"), **arrays)
    return samplers.Checkpoint(path.with_name("other.npz"))


@pytest.mark.parametrize("name", ["sweeps", "nuts", pytest.param("vectorized", marks=pytest.mark.long)])
def test_the_chains_warm_up_again_and_keep_their_draws(name, tmp_path):
    sample, path = SAMPLERS[name], tmp_path / "state.npz"
    first = sample(max_draws=15, checkpoint=samplers.Checkpoint(path))
    with np.load(path) as file:
        assert all(STABLE.fullmatch(each) or each.startswith("tuning/") for each in file)
    ways = [
        {"tuning_version": 0},
        {"keeps": STABLE.fullmatch},
        {"keeps": lambda each: not each.endswith(("/index", "statistics/diverging"))},  # as if it had been renamed
    ]
    for way in ways:
        with pytest.warns(RuntimeWarning, match=f"warm up again; their {first.statistics['lp'].size} draws are kept"):
            second = sample(max_draws=25, checkpoint=(checkpoint := rewritten(path, **way)))
        chex.assert_trees_all_equal(jax.tree.map(lambda draws: draws[:, :15], second.draws), first.draws)
        assert second.statistics["lp"].shape[1] == 25 and len(np.unique(second.statistics["lp"][0, 15:])) > 3
        chex.assert_trees_all_equal(sample(max_draws=25, checkpoint=checkpoint).draws, second.draws)


def test_another_density_is_still_refused(tmp_path):
    path = tmp_path / "state.npz"
    run("nuts", max_draws=15, checkpoint=samplers.Checkpoint(path))
    other = Partial(scaled_funnel, np.full(4, 3.0))
    with pytest.raises(ValueError, match="log-density at its points has changed"):
        run("nuts", other, checkpoint=rewritten(path, STABLE.fullmatch))
