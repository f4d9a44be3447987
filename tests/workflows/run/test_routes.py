"""Which sampler a run takes, and what guards the fast one."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import ptadensity as pta
import samplers
from ptadensity.cli.main import main
from ptadensity.core.densities.widened import float64_logdensities
from ptadensity.moves.blocks import declaration
from ptadensity.workflows.run.sampling import precision, routes
from ptadensity.workflows.run.sampling.options import RunOptions, sampler_settings
from ptadensity.workflows.run.sampling.routes import with_route
from tests import dense
from tests.arrays import awkward_array, banded_pulsar, write_folder

PULSARS = awkward_array(3)[::2]
DEFAULT = RunOptions(seed=0, progress=False)
RED, WHITE = pta.red_noise(frequencies=2), pta.white_noise()
FREE_RED = pta.red_noise(pta.free_spectrum(log10_rho=pta.uniform(-9, -5)), frequencies=7)
HEAVY_TAILS = pta.common_process(frequencies=2, distribution=pta.student_t())


@pytest.mark.parametrize(
    ("processes", "given", "expected"),
    [
        ([RED, pta.common_process(frequencies=2)], {"chains": 3, "warmup": 50}, "sweeps"),
        ([RED], {"target_acceptance": 0.9}, "nuts"),
        ([RED], {"sampler": "smc"}, "smc"),
        ([FREE_RED], {}, "sweeps"),
        ([FREE_RED, pta.common_process(frequencies=2)], {}, "nuts"),
        ([RED, pta.common_process(frequencies=2, orf="monopole")], {}, "sweeps"),
        ([RED, pta.burst_with_memory(t0=54000.0)], {}, "nuts"),
        ([HEAVY_TAILS], {}, "nuts"),
    ],
)
def test_the_default_sampler(processes, given, expected):
    assert with_route(replace(DEFAULT, **given), pta.build_model(PULSARS, processes), None).sampler == expected


def test_a_shared_linear_signal_is_swept():
    pulsars = [banded_pulsar(i, name, epochs=6) for i, name in enumerate("AB")]
    assert with_route(DEFAULT, pta.build_model(pulsars, [RED, pta.solar_wind()]), None).sampler == "sweeps"


@pytest.mark.parametrize(
    ("machine", "parts", "given", "expected"),
    [
        ("cpu", [], {}, "sweeps parallel cpu"),
        ("cpu", [], {"chain_method": "vectorized"}, "sweeps vectorized cpu"),
        ("cpu", [WHITE], {"chain_method": "vectorized"}, "sweeps vectorized cpu"),
        ("gpu", [], {}, "sweeps vectorized gpu"),
        ("gpu", [], {"device": "cpu"}, "sweeps parallel cpu"),
        ("gpu", [], {"chain_method": "parallel"}, "sweeps parallel cpu"),
        ("gpu", [], {"chain_method": "parallel", "device": "gpu"}, "sweeps parallel gpu"),
        ("gpu", [], {"sampler": "smc"}, "smc vectorized gpu"),
        ("gpu", [HEAVY_TAILS], {}, "nuts vectorized gpu"),
        ("gpu", [WHITE], {}, "sweeps parallel cpu"),
        ("gpu", [WHITE], {"device": "gpu"}, "sweeps vectorized gpu"),
    ],
)
def test_the_route_on_each_machine(machine, parts, given, expected, monkeypatch):
    monkeypatch.setattr(routes, "default_device", lambda: machine)
    route = with_route(replace(DEFAULT, **given), pta.build_model(PULSARS, [RED, *parts]), None)
    assert f"{route.sampler} {route.chain_method} {route.device}" == expected


def test_a_gpu_that_is_not_found_is_refused(tmp_path, capsys):
    if jax.default_backend() == "cpu":
        assert main(["demo", "--device", "gpu", "--out", str(tmp_path / "demo")]) == 2
        assert 'no GPU; for one of NVIDIA, install with pip install ".[cuda]"' in capsys.readouterr().err
        assert not (tmp_path / "demo").exists()


@pytest.mark.parametrize(("sampler", "option"), [("sweeps", "--chains"), ("smc", "--particles")])
def test_a_full_device_gives_one_line(sampler, option, tmp_path, monkeypatch, capsys):
    def too_much(*arguments, **options):
        return jax.numpy.zeros(2**50, np.int8).block_until_ready()

    monkeypatch.setattr(samplers, sampler, too_much)
    data = write_folder(PULSARS, tmp_path / "data")
    assert main(["run", str(data), "--sampler", sampler, "--quiet", "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"has run out of memory; lower {option}" in line


def test_a_vectorized_run_finds_the_dense_posterior_and_would_notice_rounding(tmp_path, monkeypatch, capsys):
    background = pta.common_process(pta.power_law(log10_A=pta.uniform(-15, -12), gamma=4), frequencies=2)
    model, grid = pta.build_model(PULSARS, [background]), np.linspace(-14.995, -12.005, 300)
    run = pta.analysis.run(model, tmp_path, chain_method="vectorized", chains=16, warmup=40)
    assert "by vectorized chains of blocked sweeps on the CPU" in capsys.readouterr().err
    assert run.converged
    assert (run.record["chain_method"], run.record["superchains"]) == ("vectorized", 8)
    assert run.record["rounding_error"] < 1e-3
    weights = np.exp(dense.common_only(PULSARS, grid, 4, 2, "hd"))
    mean = np.average(grid, weights=weights)
    error = np.sqrt(np.average((grid - mean) ** 2, weights=weights) / run.diagnostics["ess_bulk"]["gw_log10_A"])
    assert run.draws["gw_log10_A"].mean() == pytest.approx(mean, abs=3.5 * error)
    assert "vectorized" in pta.write_report(tmp_path).read_text().partition("To repeat it")[2]

    def off_at_the_last(density, positions):
        exact = float64_logdensities(density, positions)
        return exact + 0.3 * (np.arange(len(exact)) == len(exact) - 1)

    monkeypatch.setattr(precision, "float64_logdensities", off_at_the_last)
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED: rounding moves the log-density of sweeps by 0.3"):
        pta.analysis.run(model, chain_method="vectorized", chains=16, warmup=40, progress=False)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_the_host_computes_any_model_again(form):
    """The user's spectrum indexes by a NumPy array, which JAX 0.10 cannot take in both precisions."""
    order = np.array([1, 0])
    own = pta.custom_spectrum(lambda f, span, level: (level + jax.numpy.log(f))[order], level=pta.uniform(-14, -10))
    for parts in ([RED, pta.burst_with_memory(t0=54000.0)], [pta.red_noise(own, frequencies=2)]):
        model = pta.build_model(PULSARS, [*parts, pta.common_process(frequencies=2)], form=form)
        shapes = jax.eval_shape(model.prior_position, jax.random.key(0))
        positions = jax.tree.map(lambda like: np.random.default_rng(0).normal(0, 0.3, (3, *like.shape)), shapes)
        expected = jax.vmap(model.unconstrained_logdensity)(positions)
        found = float64_logdensities(model.density, positions)
        np.testing.assert_allclose(found, expected, atol=1e-3)
        if len(parts) > 1:
            assert np.all(found != found.astype(np.float32))


def test_a_checkpoint_s_sampler_comes_first_and_unused_options_are_named(tmp_path):
    model = pta.build_model(PULSARS, [RED])
    np.savez(tmp_path / "checkpoint.npz", header=json.dumps({"settings": {"sampler": "nuts"}}))
    assert with_route(replace(DEFAULT, resume=True), model, tmp_path / "checkpoint.npz").sampler == "nuts"
    with pytest.warns(pta.InputWarning, match="sampler nuts is ignored: target_acceptance"):
        assert (
            sampler_settings(model, replace(DEFAULT, sampler="sweeps", target_acceptance=0.9, warmup=7))["warmup"] == 7
        )


def test_sweeps_that_lose_their_digits_say_so(monkeypatch):
    """Residuals of minutes, over TOAs that are good to a microsecond."""
    loud = pta.red_noise(pta.power_law(log10_A=pta.uniform(-7, -5), gamma=4.0), frequencies=2)
    pulsars = pta.simulate(0, [loud], values={"red_noise_log10_A": -5.5}, pulsars=1).pulsars
    model = pta.build_model(pulsars, [loud], allow_suspect=True)
    assert with_route(DEFAULT, model, None).sampler == "nuts"
    monkeypatch.setattr(declaration, "LOUDEST", np.inf)
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED: rounding moves the log-density of sweeps"):
        pta.analysis.run(model, warmup=20, max_draws=10, progress=False)
