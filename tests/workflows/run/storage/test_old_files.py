"""What an earlier release wrote still opens, resumes and plots. c937e92/README.md says how it was made."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from tests import RELEASED, dense
from tests.commands import refusal


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED / "c937e92", tmp_path / "copy"))


def test_the_reduction_gives_the_likelihood_of_its_pulsars():
    pulsars, amplitudes = pta.read("pulsars"), np.array([-14.0, -13.5, -15.0])
    eta = {"red_noise_log10_A": amplitudes, "gw_log10_A": -13.3}
    matrix, phi = dense.ng15_like(pulsars, eta | {"red_noise_gamma": [3] * 3, "gw_gamma": 4}, 2, 2)
    model = pta.read_model_file("power_law.toml", "reduction.npz").build()
    expected = dense.log_ratio(pulsars, matrix @ phi @ matrix.T)
    assert model.log_marginal_likelihood(eta, {}) == pytest.approx(expected, abs=0.01)


def test_the_run_opens_and_plots_with_its_model(capsys):
    with pytest.warns(pta.ConvergenceWarning, match="cap of 40 draws"):
        run = pta.read_run("run")
    chain = np.loadtxt("run/chain_1.0.txt").T.reshape(-1, 2, 40)
    np.testing.assert_allclose([*run.draws.values(), run.log_posterior], chain[:3], rtol=1e-8)
    assert str(run).endswith("NOT CONVERGED: 2 chains of 40 draws, 0 divergences")
    assert run.priors == pta.rebuild_model(run).priors
    assert main(["plot", "run"]) == 0
    assert capsys.readouterr().err == ""  # so its fingerprint is still that of the reduction
    assert {"corner.png", "trace.png", "spectrum.png"} < set(os.listdir("run"))
    assert main(["optstat", "reduction.npz", "--run", "run", "--phase-shifts", "0"]) == 0
    assert json.loads(capsys.readouterr().out)["draws"] == 80


def test_the_checkpoint_resumes_with_its_draws_kept(capsys):
    with np.load("unfinished/checkpoint.npz") as saved:
        before = [saved[f"chains/{i}/draws/eta/gw_log10_A"] for i in range(2)]
    arguments = ["run", "pulsars", "--config", "power_law.toml", "--out", "unfinished", "--resume", "--quiet"]
    arguments += ["--warmup", "100", "--max-draws", "50", "--figures", "pdf"]
    assert "gamma = 4, not 3" in refusal(capsys, *arguments, "--gamma", 3)
    assert main(arguments) == 1
    with pytest.warns(pta.ConvergenceWarning):
        draws = pta.read_run("unfinished").draws["gw_log10_A"]
    assert draws.shape == (2, 50)
    np.testing.assert_array_equal(draws[:, :30], before)
    assert len(np.unique(draws[:, 30:])) > 20
    assert abs(draws[:, 30:].mean() - np.mean(before)) < 2 * np.std(before)
    assert {"corner.png", "corner.pdf", "trace.pdf"} < set(os.listdir("unfinished"))
    recorded = json.loads(Path("unfinished/summary.json").read_text())["invocation"]
    assert (recorded["arguments"], recorded["directory"]) == (arguments, os.getcwd())
