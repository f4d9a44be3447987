"""The parts of `bench.peers` that need no other code."""

import json
import sys

import jax
import numpy as np
import pytest

import ptadensity as pta
from bench import timing
from bench.peers import __main__ as peers
from bench.peers import contests, prometheus_run
from tests.arrays import awkward_array


def test_missing_peers_are_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(timing, "use_one_core", lambda: None)
    for module, _ in peers.PEERS.values():
        monkeypatch.setitem(sys.modules, module, None)
    pta.save_reduction(pta.reduce(awkward_array(1)), tmp_path / "array.npz")
    assert peers.main([str(tmp_path / "array.npz")]) == 1
    _, *lines = map(json.loads, capsys.readouterr().out.splitlines())
    for line, name in zip(lines, ["prometheus", "discovery", "enterprise"], strict=True):
        assert f"/{name}) cannot be imported" in line[name]["skipped"]
    with pytest.raises(pta.InputError, match="prometheus"):
        peers.main([str(tmp_path / "array.npz"), "--converge", str(tmp_path / "run")])


def test_a_peer_with_another_model_is_not_timed():
    with jax.enable_x64():
        model = pta.build_model(awkward_array(1), [pta.red_noise(frequencies=2)], dtype=np.float64)

        def shifted(values):
            return model.log_marginal_likelihood(*model.from_named(values)) + 100

        assert contests.agreement(shifted, model)["log_likelihoods_differ_by"] < 1e-9
        with pytest.raises(pta.InputError, match="another model"):
            contests.agreement(lambda values: shifted(values) + sum(values.values()), model)


@pytest.mark.parametrize(("draws", "converged"), [(600, False), (2000, True)])
def test_a_chain_is_judged_and_costed_after_its_warm_up(draws, converged):
    """The draws are independent, so each is one effective sample. 600 are enough for a pulsar's noise alone."""
    steps = 100 + draws
    parameters = np.random.default_rng(0).normal(size=(steps, 2))
    parameters[:100] += 50
    history = {"parameters": parameters, "gradients": [7] * steps, "seconds": [0.5] * steps, "setup": [10.0]}
    history |= {"diverged": np.arange(steps) < 100, "step_size": [0.1], "yardstick": [0.01]}
    summary = prometheus_run.summarize(history, ["gw_gamma", "A_red_noise_gamma"], warmup=100)
    assert (summary["converged"], summary["parameters_short_of_goals"]) == (converged, int(not converged))
    assert (summary["divergences"], summary["yardsticks"]) == (0, 1000 + 50 * steps)
    assert summary["background"][0]["ess_per_second"] == pytest.approx(2, rel=0.2)
