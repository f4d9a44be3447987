import json
import os
import runpy
import signal
import subprocess
from dataclasses import replace

import arviz
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.workflows.run.storage import folder as results
from ptadensity.workflows.run.storage.stored import open_run
from tests import dense
from tests.arrays import awkward_array, write_folder
from tests.commands import ETA, FILES, POINT, command, refusal
from tests.test_package import ROOT


@pytest.fixture
def data(tmp_path):
    return write_folder(awkward_array(2), tmp_path / "data")


def test_loglike(data, tmp_path, capsys):
    (tmp_path / "p.json").write_text(json.dumps([POINT]))
    assert main(["loglike", str(data), "--params", str(tmp_path / "p.json"), "--gamma", "8/2"]) == 0
    matrix, phi = dense.ng15_like(awkward_array(2), ETA, 30, 14)
    expected = dense.log_ratio(awkward_array(2), matrix @ phi @ matrix.T)
    assert json.loads(capsys.readouterr().out) == pytest.approx([expected], abs=1e-7)


@pytest.mark.parametrize(
    ("points", "flags", "message"),
    [
        ([POINT | {"gw_gama": 3}], [], "point 0: unknown parameter 'gw_gama'; the nearest is 'gw_gamma'"),
        ([{"gw_gamma": 3}], [], "no value for"),
        ([POINT | {"gw_gamma": "steep"}], [], "gw_gamma must be a finite number"),
        ([POINT], ["--gamma", "3"], "fixes it at 3"),
        ([POINT | {"gw_log10_A": 14.2}], [], "with its sign"),
        ([[1, 2]], [], "list of objects"),
    ],
)
def test_bad_points(data, tmp_path, capsys, points, flags, message):
    (tmp_path / "p.json").write_text(json.dumps(points))
    line = refusal(capsys, "loglike", data, "--params", tmp_path / "p.json", *flags)
    assert "p.json" in line
    assert message in line


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"residuals": np.r_[p.residuals[:-1], np.nan]}, "residual is NaN"),
        (lambda p: {"uncertainties": np.r_[0, p.uncertainties[1:]]}, "uncertainty is zero"),
        (lambda p: {"backends": np.r_[["new\nline"], p.backends[1:]]}, "backend 'new\\nline' has no noise values"),
    ],
)
def test_bad_pulsars(tmp_path, capsys, change, message):
    good, bad = awkward_array(2)
    write_folder([good, replace(bad, **change(bad))], tmp_path)
    line = refusal(capsys, "run", tmp_path, "--out", tmp_path / "out")
    assert "J0001+00.feather: pulsar J0001+00" in line
    assert message in line
    assert not (tmp_path / "out").exists()


def test_bad_paths_and_flags(data, tmp_path, capsys):
    assert "nowhere: No such file" in refusal(capsys, "run", tmp_path / "nowhere", "--out", tmp_path / "out")
    assert "--gamma" in refusal(capsys, "run", data, "--out", tmp_path / "out", "--gamma", "43.33")
    (tmp_path / "pars.txt").write_text("mine")
    assert "already holds a run" in refusal(capsys, "run", data, "--out", tmp_path)
    assert "output folder" in refusal(capsys, "demo", "--out", tmp_path / "pars.txt")
    assert (tmp_path / "pars.txt").read_text() == "mine"


def test_demo_converges_on_the_truth_and_writes_every_file(tmp_path, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")  # compile as for users
    done = subprocess.run(command("demo", "--out", tmp_path), capture_output=True, text=True, timeout=400, check=True)
    assert "truth" in done.stdout
    assert sorted(os.listdir(tmp_path)) == FILES
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"]
    assert set(summary["seconds"]) == set(summary["gradient_evaluations"]) == {"warmup", "sampling"}
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert int(opened.sample_stats["diverging"].sum()) == summary["divergences"]
    names, chain = (tmp_path / "pars.txt").read_text().split(), np.loadtxt(tmp_path / "chain_1.0.txt")
    assert chain.shape == (summary["chains"] * summary["draws"], len(names) + 4)
    rhat, ess = arviz.rhat(opened), arviz.ess(opened)
    for i, name in enumerate(names):
        draws, row = opened.posterior[name].values, summary["parameters"][name]
        np.testing.assert_allclose(chain[:, i], draws.ravel(), rtol=1e-8)
        assert row["median"] == pytest.approx(np.median(draws))
        assert row["rhat"] < 1.01
        assert row["rhat"] == pytest.approx(float(rhat[name]), abs=1e-4)
        assert row["ess_bulk"] == pytest.approx(float(ess[name]), rel=0.02)
        assert row["ess_bulk"] >= 400
        if name.startswith("gw"):
            assert min(row["ess_bulk"], row["ess_tail"]) >= 1000
            assert abs(row["median"] - row["truth"]) < 3 * draws.std()
    np.testing.assert_allclose(chain[:, -4] - chain[:, -3], -16 * np.log(63) - np.log(49), atol=1e-3)
    medians = runpy.run_path(str(ROOT / "examples/with_arviz.py"))["medians"](str(tmp_path), "gw_log10_A")
    assert medians == pytest.approx(dict.fromkeys(("arviz", "la_forge"), summary["parameters"]["gw_log10_A"]["median"]))


@pytest.mark.long
def test_ctrl_c_on_one_core_keeps_the_draws_and_their_likelihoods(tmp_path):
    pulsars = [
        replace(p, name=p.name + "$^", noise={k.replace("+00", "+00$^"): v for k, v in p.noise.items()})
        for p in awkward_array(2)
    ]
    pta.save_reduction(pta.reduce(pulsars), tmp_path / "r.npz")
    arguments = command("run", tmp_path / "r.npz", "--out", tmp_path / "out", "--orf", "curn", "--warmup", 3)
    arguments += ["--target-acceptance", "0.999"]
    pin = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if hasattr(os, "sched_getaffinity") else []
    with subprocess.Popen(pin + arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("sampling"))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert sorted(os.listdir(tmp_path / "out")) == FILES
    assert not json.loads((tmp_path / "out/summary.json").read_text())["converged"]
    row = np.loadtxt(tmp_path / "out/chain_1.0.txt")[-1]
    eta = {"red_noise_gamma": row[[0, 2]], "red_noise_log10_A": row[[1, 3]], "gw_gamma": row[4], "gw_log10_A": row[5]}
    matrix, phi = dense.ng15_like(pulsars, eta, 30, 14, "curn")
    assert row[-3] == pytest.approx(dense.log_ratio(pulsars, matrix @ phi @ matrix.T), abs=1e-2)


@pytest.mark.long
def test_a_short_run_of_a_model_file_keeps_its_figures_and_says_that_it_did_not_converge(data, tmp_path):
    (tmp_path / "model.toml").write_text(
        "[noise.dm_gp]\nfrequencies = 2\n"
        "gamma = {prior = 'truncated_normal', mean = 2, sigma = 1, low = 0, high = inf}\n"
        "[common.gw]\nspectrum = 'free'\nfrequencies = 2\norf = {type = 'legendre', degree = 0}\n"
    )
    arguments = ["run", data, "--out", tmp_path / "out", "--config", tmp_path / "model.toml", "--max-draws", 60]
    assert main([*map(str, arguments), "--warmup", "60", "--reconstruct", "J0000+00"]) == 1
    more = ["spectrum.png", "correlations.png", "reconstruction.json", "reconstruction_J0000+00.png"]
    assert sorted(os.listdir(tmp_path / "out")) == sorted([*FILES, *more])
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["settings"]["model"]["common"]["gw"]["orf"] == {"type": "legendre", "degree": 0}
    bands = json.loads((tmp_path / "out/reconstruction.json").read_text())["pulsars"]["J0000+00"]["bands"]
    assert set(bands) == {"dm_gp", "gw"}
    assert (np.diff(bands["gw"], axis=0) > 0).all()
    run = open_run(tmp_path / "out")
    with pytest.warns(pta.InputWarning, match=r"reconstruction\.json.* before it was resumed"):
        results.write_folder(replace(run, priors=dict.fromkeys(run.draws, "")), tmp_path / "out", {}, replace=True)
