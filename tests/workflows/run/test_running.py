"""`analysis.run` beside the command. One small model serves most tests."""

import json
import os
import shutil
from dataclasses import replace

import arviz
import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity._base.pytrees import value_key
from ptadensity.cli.main import main
from ptadensity.inputs.config.setup import read_config, set_up
from ptadensity.parts.part_lists import check_terms
from tests import dense
from tests.arrays import awkward_array, write_folder
from tests.commands import FILES, refusal

PULSARS = awkward_array(3)[::2]  # the short one would add a warning
MODEL_FILE = "[noise.red_noise]\nfrequencies = 2\n[common.gw]\nspectrum = 'free'\nfrequencies = 2\n"
SHORT = {"seed": 7, "chains": 2, "warmup": 40, "max_draws": 30, "progress": False}
FLAGS = ["--seed", "7", "--chains", "2", "--warmup", "40", "--max-draws", "30", "--quiet"]


def build(pulsars=PULSARS, orf="hd", low=-15.5, **options):
    background = pta.common_process(pta.free_spectrum(log10_rho=pta.uniform(low, -1)), frequencies=2, orf=orf)
    return pta.build_model(pulsars, [pta.red_noise(frequencies=2), background], **options)


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """A folder with the data, the command's run and the library's; and the library's `Run`."""
    folder = tmp_path_factory.mktemp("both")
    data = write_folder(PULSARS, folder / "data")
    (folder / "model.toml").write_text(MODEL_FILE)
    arguments = ["run", data, "--config", folder / "model.toml", "--out", folder / "command", "--reconstruct", "all"]
    assert main([*map(str, arguments), *FLAGS]) == 1
    pulsars = pta.read(data)
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED.* cap of 30 draws"):
        run = pta.analysis.run(build(pulsars), out=folder / "library", reconstruct=pulsars, **SHORT)
    return folder, run


def test_the_library_writes_the_commands_folder_bit_for_bit(both):
    folder, run = both
    command, library = folder / "command", folder / "library"
    assert (run.folder, run.converged) == (library, False)
    assert set(FILES) < set(os.listdir(library)) == set(os.listdir(command))
    for name in set(os.listdir(command)) - {"checkpoint.npz", "summary.json", "runtime_info.txt"}:
        assert (library / name).read_bytes() == (command / name).read_bytes(), name
    ours, theirs = (json.loads((each / "summary.json").read_text()) for each in (library, command))
    assert set(ours["settings"]) == {*theirs["settings"], "log_densities"}
    assert {key for key in ours | theirs if ours[key] != theirs[key]} == {"seconds", "settings", "invocation"}


def test_the_default_model_is_the_commands():
    assert value_key(set_up(read_config(None), PULSARS, None).processes) == value_key(check_terms(None)[0])


def test_a_run_reads_back_as_it_was_returned(both):
    folder, run = both
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED"):
        saved = pta.read_run(str(folder / "command"))
    assert (str(saved), saved.problems, saved.priors) == (str(run), run.problems, run.priors)
    np.testing.assert_equal(dict(saved.draws), dict(run.draws))
    opened = arviz.from_netcdf(folder / "command/posterior.nc")
    for each in (run.to_arviz(), saved.to_arviz()):
        assert each.posterior.equals(opened.posterior)
        assert each.sample_stats.equals(opened.sample_stats)
        assert each.sample_stats["diverging"].dtype == bool
    name = "gw_log10_rho_0"
    assert run.diagnostics["rhat"][name] == pytest.approx(float(arviz.rhat(opened)[name]), abs=1e-4)
    np.testing.assert_allclose(run.log_posterior - run.log_likelihood, -2 * np.log(9 * 7 * 14.5), atol=1e-4)


def test_a_run_can_be_read_while_arviz_has_it_open(both):
    folder, _ = both
    opened = arviz.from_netcdf(folder / "command/posterior.nc")
    with pytest.warns(pta.ConvergenceWarning, match="NOT CONVERGED"):
        saved = pta.read_run(folder / "command")
    np.testing.assert_equal(saved.draws["gw_log10_rho_0"], opened.posterior["gw_log10_rho_0"].values)


def test_the_commands_open_the_librarys_run(both, tmp_path, capsys):
    folder, _ = both
    data, library = str(folder / "data"), str(folder / "library")
    printed = []
    for run in (str(folder / "command"), library):
        assert main(["optstat", data, "--run", run, "--phase-shifts", "10"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert main(["plot", library, "--data", data, "--out", str(tmp_path)]) == 0
    assert (tmp_path / "spectrum.png").read_bytes() == (folder / "command/spectrum.png").read_bytes()
    capsys.readouterr()
    assert "not the run's posterior" in refusal(capsys, "optstat", data, "--run", library, "--equad", "tn")


def test_resuming_extends_the_run_and_refuses_any_other(both, tmp_path, capsys):
    folder, run = both
    out = shutil.copytree(folder / "library", tmp_path / "run", symlinks=True)
    saved = (out / "checkpoint.npz").read_bytes()
    other_residuals = [PULSARS[0], replace(PULSARS[1], residuals=PULSARS[1].residuals * 1.01)]
    for model, changes, message in (
        (build(other_residuals), {}, "other data"),
        (build(equad="tn"), {}, "other data"),
        (build(PULSARS[::-1]), {}, "pulsars = "),
        (build(orf="curn"), {}, 'orf = "hd", not "curn"'),
        (build(low=-15), {}, "low = -15.5, not -15.0"),
        (build(), {"seed": 8}, "seed = 7, not 8"),
        (build(), {"resume": False}, "already holds a run"),
        (build(), {"out": folder / "command"}, "begun on the command line"),
    ):
        with pytest.raises(pta.InputError, match=message):
            pta.analysis.run(model, **SHORT | {"out": out, "resume": True} | changes)
    arguments = ["run", folder / "data", "--config", folder / "model.toml", "--out", out, "--resume", *FLAGS]
    assert "begun in the library" in refusal(capsys, *arguments)
    assert (out / "checkpoint.npz").read_bytes() == saved

    # Another machine rounds the reduction differently.
    rounded = [replace(pulsar, residuals=pulsar.residuals * (1 + 1e-7)) for pulsar in PULSARS]
    with pytest.warns(pta.ConvergenceWarning), pytest.warns(pta.InputWarning, match="before it was resumed"):
        longer = pta.analysis.run(build(rounded), out, resume=True, **SHORT | {"max_draws": 40})
    assert longer.record["resumed"]
    for name, draws in longer.draws.items():
        assert draws.shape == (2, 40)
        np.testing.assert_array_equal(draws[:, :30], run.draws[name])


def test_a_second_data_set_compiles_nothing_and_gets_its_own_posterior():
    """The model is that of the docstrings' examples, which then need not compile it either."""
    grid, compiled = np.linspace(-16, -12, 801), []

    def listen(event, seconds, **details):
        if event.startswith("/jax/core/compile/"):
            compiled.append((event, details))

    for seed, amplitude in enumerate((-13.0, -13.6)):
        background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        pulsars = pta.simulate(seed, [background], values={"gw_log10_A": amplitude}, pulsars=3).pulsars
        model = pta.build_model(pulsars, [background])
        compiled.clear()
        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            run = pta.analysis.run(model, seed=seed, chains=2, min_draws=1500 + 100 * seed, progress=False)
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)
        log_posterior = dense.common_only(pulsars, grid, 4, 2, "hd")
        weights = np.exp(log_posterior - log_posterior.max())
        mean = np.average(grid, weights=weights)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        draws = run.draws["gw_log10_A"]
        assert run.converged
        assert (draws.mean(), draws.std()) == pytest.approx((mean, deviation), abs=0.12 * deviation)
    assert not compiled


def test_a_float64_model_runs_outside_x64_mode_and_writes_nothing_without_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2, orf="curn")
    with jax.enable_x64():
        model = pta.build_model(PULSARS, [background], dtype=np.float64)
    with pytest.warns(pta.InputWarning, match="gw_gamma|chains") as warned:
        run = pta.analysis.run(model, sampler="vi", chains=2, truth={"gw_log10_A": -14, "gw_gamma": 4}, progress=False)
    assert [each.category for each in warned].count(pta.InputWarning) == 2
    assert (os.listdir(), run.folder, jax.enable_x64.value) == ([], None, False)
    assert run.summary("gw_log10_A")["truth"] == -14
    expected = dense.common_only(PULSARS, run.draws["gw_log10_A"][0, :3], 4, 2, "curn")
    np.testing.assert_allclose(run.log_likelihood[0, :3], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": PULSARS}, "expected a Model"),
        ({"out": 3}, "path of a folder"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"sampler": "hmc"}, "unknown sampler"),
        ({"chains": 2.5}, "chains must be a whole number"),
        ({"target_acceptance": 80}, "between 0 and 1"),
        ({"min_draws": 10**6}, "above the cap"),
        ({"resume": True}, "needs out"),
        ({"reconstruct": PULSARS}, "needs out"),
        ({"out": "run", "reconstruct": ["J0000+00"]}, "the pulsars themselves"),
        ({"out": "run", "reconstruct": awkward_array(2)}, "unknown pulsar"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pta.InputError, match=message):
        pta.analysis.run(**{"model": build()} | options)
    assert not os.listdir()
