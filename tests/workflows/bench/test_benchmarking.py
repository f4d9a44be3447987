"""`ptadensity bench` and `analysis.benchmark`. A stored run stands in for the sampler, which has its own tests."""

import json
import re
import warnings
from dataclasses import replace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.bench import benchmarking
from tests import RELEASED
from tests.commands import refusal

STORED = RELEASED / "c937e92"


def test_the_command_times_the_chosen_model_and_reports_the_runs_rates(monkeypatch, capsys):
    def stopped_at_the_cap(*arguments, **options):
        assert not jax.config.values["jax_enable_compilation_cache"]
        warnings.warn("NOT CONVERGED", pta.ConvergenceWarning, stacklevel=1)
        return pta.read_run(STORED / "run")

    run = mock.create_autospec(pta.analysis.run, side_effect=stopped_at_the_cap)
    monkeypatch.setattr(benchmarking, "run", run)
    model = ["--config", str(STORED / "power_law.toml"), "--orf", "curn", "--pulsars", "SIM0000,SIM0001"]
    assert main(["bench", str(STORED / "pulsars"), *model, "--max-draws", "40", "--seed", "3", "--quiet"]) == 0
    assert run.call_args.args[0].pulsars == ("SIM0000", "SIM0001")
    assert run.call_args.kwargs == {"seed": 3, "max_draws": 40, "progress": False}
    assert jax.config.values["jax_enable_compilation_cache"]

    output = capsys.readouterr()
    assert "NOT CONVERGED" not in output.err
    times = re.findall(r"Value.*: (\S+) ms, after (\S+) s", output.out)
    assert [0 < float(ms) / 1e3 < float(compiling) for ms, compiling in times] == [True, True]
    summary = json.loads((STORED / "run/summary.json").read_text())
    ess = {name: row["ess_bulk"] for name, row in summary["parameters"].items()}
    expected = [min(ess[name] for name in ess if name.startswith("gw_")), min(ess.values())]
    rates = np.array(re.findall(r"(\S+) effective samples a second", output.out), float)
    np.testing.assert_allclose(rates * summary["seconds"]["sampling"], expected, rtol=1e-3)


@pytest.mark.parametrize("kind", [benchmarking.ValueTimer, benchmarking.GradientTimer])
def test_a_timer_gives_the_time_of_one_call(kind):
    """On a clock that ticks once in each evaluation."""
    calls = []

    def logdensity(x):
        jax.debug.callback(lambda: calls.append(None))
        return -jnp.sum(x**2)

    def clock():
        jax.effects_barrier()
        return len(calls)

    assert kind(logdensity, np.ones(3, np.float32))(clock) == 1
    with pytest.raises(pta.InputError, match="not finite"):
        kind(lambda x: jnp.sqrt(-x), np.float32(1))


@pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")
def test_an_interrupted_run_gives_no_rates():
    with pytest.raises(KeyboardInterrupt):
        benchmarking._sampling_rates(replace(pta.read_run(STORED / "run"), interrupted=True))


def test_bad_input(capsys):
    model = ["--config", STORED / "power_law.toml"]
    assert "at least 20" in refusal(capsys, "bench", STORED / "pulsars", *model, "--max-draws", 5)
    with pytest.raises(pta.InputError, match="expected a Model"):
        pta.analysis.benchmark("ng15")
