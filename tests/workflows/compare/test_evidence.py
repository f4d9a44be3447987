"""Evidences and Bayes factors of models with one parameter, against dense quadrature."""

import json
import os
from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import simpson

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.compare.bridges import estimate
from ptadensity.workflows.compare.points import shared_keys
from ptadensity.workflows.compare.same_data import check_same_data
from ptadensity.workflows.run.sampling.precision import coarse_density
from ptadensity.workflows.run.storage.stored import open_run
from tests import dense
from tests.arrays import awkward_array, awkward_pulsar, write_folder
from tests.commands import FILES, refusal

TRUTH = {"gw_log10_A": -13.8, "gw_gamma": 4}
PULSARS = pta.simulate(3, [pta.common_process(frequencies=2)], values=TRUTH, pulsars=5, cadence_days=200).pulsars


def exact(orf, low=-16, high=-12, gamma=4):
    """ln Z, and the mean and deviation of log10_A."""
    grid = np.linspace(low, high, 801)
    values = dense.common_only(PULSARS, grid, gamma, 2, orf)
    weights = np.exp(values - values.max())
    mean = np.average(grid, weights=weights)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    return values.max() + np.log(simpson(weights, x=grid) / (high - low)), mean, deviation


def model_file(path, orf, low=-16, gamma=4):
    prior = f"{{prior = 'uniform', low = {low}, high = -12}}"
    path.write_text(f"[common.gw]\norf = '{orf}'\nfrequencies = 2\ngamma = {gamma}\nlog10_A = {prior}\n")
    return path


@pytest.fixture
def command(tmp_path):
    def run(name, *flags, orf="hd"):
        data, config = write_folder(PULSARS, tmp_path / "data"), model_file(tmp_path / "first.toml", orf)
        assert main([*map(str, (name, data, "--out", tmp_path / "out", "--config", config, "--quiet", *flags))]) == 0
        return json.loads((tmp_path / "out/summary.json").read_text())

    return run


def test_smc_from_the_prior(command, tmp_path):
    summary, (log_evidence, mean, deviation) = command("run", "--sampler", "smc", "--start", "prior"), exact("hd")
    assert summary["log_evidence_error"] < 0.1
    assert summary["log_evidence"] == pytest.approx(log_evidence, abs=3 * summary["log_evidence_error"])
    assert np.loadtxt(tmp_path / "out/chain_1.0.txt")[:, 0].mean() == pytest.approx(mean, abs=0.15 * deviation)
    assert sorted(os.listdir(tmp_path / "out")) == FILES


def test_a_variational_run_and_the_optimal_statistic_over_it(command, tmp_path, capsys):
    summary, (log_evidence, mean, deviation) = command("run", "--sampler", "vi", orf="curn"), exact("curn")
    draws = np.loadtxt(tmp_path / "out/chain_1.0.txt")[:, 0]
    assert (draws.mean(), draws.std()) == pytest.approx((mean, deviation), abs=0.1 * deviation)
    assert summary["elbo"] == pytest.approx(log_evidence, abs=0.02)
    assert sorted(os.listdir(tmp_path / "out")) == FILES
    capsys.readouterr()
    arguments = ["optstat", str(tmp_path / "data"), "--run", str(tmp_path / "out"), "--phase-shifts", "0"]
    assert main(arguments) == 0
    output = capsys.readouterr()
    model = pta.build_model(PULSARS, [pta.common_process(frequencies=2)])
    expected = pta.optimal_statistic(model, {"gw_log10_A": draws[::2], "gw_gamma": 4}, phase_shifts=0)
    assert json.loads(output.out)["snr"] == pytest.approx(expected.snr.mean(), abs=1e-3)
    assert "variational" in output.err
    assert "the run gives the model" in refusal(capsys, *arguments, "--cw")
    stored = open_run(tmp_path / "out")
    del stored.record["settings"]["fingerprint"]
    with pytest.warns(pta.InputWarning, match="no fingerprint"):
        pta.rebuild_model(stored)


def assert_factor(summary, expected):
    assert summary["bayes_factor_error"] < 0.1 * summary["bayes_factor"]
    assert summary["bayes_factor"] == pytest.approx(np.exp(expected), abs=3.5 * summary["bayes_factor_error"])
    assert summary["log10_bayes_factor"] == pytest.approx(np.log10(summary["bayes_factor"]))


def test_hellings_downs_against_curn(command):
    summary = command("compare", "--against", "curn")
    assert summary["method"] == "bridge between the models"
    assert_factor(summary, exact("hd")[0] - exact("curn")[0])


@pytest.mark.long
def test_two_models_of_the_library_whose_posteriors_lie_apart(tmp_path):
    files = model_file(tmp_path / "first.toml", "curn"), model_file(tmp_path / "second.toml", "curn", -12.5, 2)
    first, second = (pta.read_model_file(path, PULSARS).build() for path in files)
    factor = pta.analysis.compare(first, second, tmp_path / "out", progress=False)
    expected = exact("curn")[0] - exact("curn", -12.5, gamma=2)[0]
    assert (factor.converged, factor.method) == (True, "bridges to the fitted maps")
    assert factor.log_value == pytest.approx(expected, abs=3.5 * factor.log_error)
    assert_factor(json.loads((tmp_path / "out/summary.json").read_text()), expected)
    for name, run in zip(("model", "against"), factor.runs, strict=True):
        assert sorted(os.listdir(tmp_path / "out" / name)) == FILES
        np.testing.assert_equal(dict(pta.read_run(tmp_path / "out" / name).draws), dict(run.draws))


def test_a_loud_pulsar_leaves_differences_their_digits():
    """Its ln L over white noise is 1e8, which float32 rounds in steps of 8."""
    noise = pta.red_noise(pta.power_law(log10_A=-12.3, gamma=5), frequencies=2)
    loud = pta.simulate(0, [noise], pulsars=1, cadence_days=30, uncertainty=1e-7).pulsars[0]
    pulsars = [replace(loud, position=np.array([0, 0, 1.0])), *PULSARS[1:]]
    amplitudes = {pulsar.name: -12.3 if pulsar.name == loud.name else -18 for pulsar in pulsars}
    noise = pta.red_noise(pta.power_law(log10_A=amplitudes, gamma=5), frequencies=2)
    law, grid = pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), np.linspace(-16, -12, 201)

    def model(orf, dtype):
        return pta.build_model(pulsars, [noise, pta.common_process(law, frequencies=2, orf=orf)], dtype=dtype)

    def curve(model):
        return np.array([pta.FlatPosterior(model).log_likelihood([x]) for x in grid])

    with jax.enable_x64():
        exact = np.array([curve(model(orf, np.float64)) for orf in ("hd", "curn")])
    assert exact.min() > 2e7
    weights, runs = np.exp(exact - exact.max()), []
    for orf, weight in zip(("hd", "curn"), weights, strict=True):
        draws = np.random.default_rng(len(runs)).choice(np.float32(grid), (1, 500), p=weight / weight.sum())
        named = {"eta": {"gw_log10_A": draws}, "theta": {}}
        result = SimpleNamespace(draws=named, statistics={"lp": draws}, log_evidence=None)
        runs.append((model(orf, np.float32), result))
    np.testing.assert_allclose(curve(runs[0][0]), exact[0], rtol=0, atol=0.02)
    found = estimate(jax.random.key(0), runs, False)
    assert found.error < 0.03
    assert found.log_ratio == pytest.approx(np.log(np.divide(*weights.sum(axis=1))), abs=3.5 * found.error)


def test_a_density_that_float32_cannot_resolve_is_reported():
    def result(level):
        return SimpleNamespace(statistics={"lp": np.full((2, 5), level)}, log_evidence=level, log_evidence_error=0.01)

    single, double = (SimpleNamespace(log_offset=0, dtype=np.dtype(each)) for each in (np.float32, np.float64))
    assert not coarse_density(single, result(-5e5))
    assert "steps of 8," in coarse_density(single, result(-1e8))[0]
    assert estimate(None, [(single, result(-1e8))] * 2, False).error > 8
    assert not coarse_density(double, result(-1e8))


def test_a_nan_in_a_bridge_is_named():
    def model(spectrum):
        return pta.build_model(awkward_array(2), [pta.common_process(spectrum, frequencies=1, orf="curn")])

    def broken(frequencies, span, level):
        """NaN in a stretch that the checks of a new model do not probe."""
        return jnp.where(abs(level + 31) < 0.1, jnp.nan, level) + 0 * frequencies

    models = [model(pta.custom_spectrum(broken, level=pta.uniform(-40, -20))) for _ in range(2)]
    draws = np.linspace(-32, -30, 40, dtype=np.float32)[None]
    named = {"eta": {"gw_level": draws}, "theta": {}}
    fitted = models[0].transport.parameters
    result = SimpleNamespace(draws=named, statistics={"lp": draws}, log_evidence=None, fitted=fitted)
    found = estimate(jax.random.key(0), [(each, result) for each in models], False)
    assert np.isnan(found.log_ratio)
    assert "NaN or infinite at 8 of 80 draws" in found.failure


def test_resuming_leaves_a_plain_run_s_summary_alone(tmp_path, capsys):
    for name in ("", "model", "against"):
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "checkpoint.npz").touch()
    assert "already exists" in refusal(capsys, "compare", "data", "--out", tmp_path, "--against", "curn", "--resume")


def test_models_that_leave_out_different_noise_keys_have_different_data(tmp_path, capsys):
    (tmp_path / "second.toml").write_text("ignore_noise_keys = ['*_ecorr']\n[common.gw]\n")
    data = write_folder([awkward_pulsar(i, f"J000{i}+00") for i in range(2)], tmp_path / "data")
    flags = "--out", tmp_path / "out", "--against", tmp_path / "second.toml"
    assert "their data differ" in refusal(capsys, "compare", data, *flags)


def test_the_library_compares_only_models_of_the_same_data(tmp_path):
    pulsars = awkward_array(3)[::2]
    first = pta.build_model(pulsars, [pta.red_noise(frequencies=3)])
    others = [pta.dm_noise(frequencies=4), pta.common_process(frequencies=2)]
    check_same_data(first, pta.build_model(pulsars, others, form="split"))
    with pytest.warns(pta.InputWarning, match="not checked"):
        check_same_data(first, pta.build_model(pulsars, others[:1]))
    moved = [pulsars[0], replace(pulsars[1], residuals=pulsars[1].residuals * 1.001)]
    for second, message in (
        (pta.build_model(moved, others), "residuals or white noise in J0002"),
        (pta.build_model(pulsars, others, equad="tn"), "residuals or white noise in J0000"),
        (pta.build_model(pulsars[::-1], others), "different pulsars"),
    ):
        with pytest.raises(pta.InputError, match=message):
            pta.analysis.compare(first, second, tmp_path / "out")
    assert not os.listdir(tmp_path)


def test_only_equal_priors_are_shared():
    def model(slope, edges):
        law = pta.power_law(log10_A=pta.uniform(-16, -12), gamma=pta.custom_prior(lambda x: slope * x, 0, 7))
        return pta.build_model(awkward_array(3), [pta.common_process(law, frequencies=1, orf=pta.binned_orf(edges))])

    assert shared_keys(model(1, [0, 90, 180]), model(2, [0, 60, 180])) == {"gw_log10_A"}


@pytest.mark.parametrize(
    ("flags", "second", "message"),
    [
        ([], None, "two models"),
        (["--config", "a.toml", "--config", "b.toml", "--orf", "curn"], None, "which model --orf sets"),
        (["--against", "crun"], None, "neither a model file"),
        ([], "pulsars = ['SIM0000', 'SIM0001']", "different pulsars"),
        ([], "equad = 'tn'", "their data differ"),
    ],
)
def test_models_that_cannot_be_compared(tmp_path, capsys, flags, second, message):
    if second:
        (tmp_path / "second.toml").write_text(f"{second}\n[common.gw]\n")
        flags = ["--against", tmp_path / "second.toml"]
    data = write_folder(PULSARS, tmp_path / "data")
    assert message in refusal(capsys, "compare", data, "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()
