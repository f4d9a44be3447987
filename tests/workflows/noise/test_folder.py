"""A folder of noise fits never holds less than it did, and records the commands that make its numbers."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.parts.alone import parts_of_pulsar
from ptadensity.workflows.noise import maximum
from ptadensity.workflows.noise.recorded_commands import continued
from tests.commands import command, refusal

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

MODEL = "[white]\nequad = 'off'\n[noise.red_noise]\nfrequencies = 2\ngamma = 3\n"
NAMES = ["SIM0000", "SIM0001", "SIM0002"]


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quiet = [pta.red_noise(pta.power_law(log10_A=-14, gamma=3), frequencies=2)]
    pta.convert([replace(each, noise={}) for each in pta.simulate(0, quiet, pulsars=3, years=4).pulsars], "data")
    (tmp_path / "model.toml").write_text(MODEL)
    return ["noise", "data", "--config", "model.toml", "--point", "median", "--quiet", "--resume", "--out"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_jobs_add_up_and_other_settings_change_nothing(words, tmp_path, capsys):
    out = tmp_path / "out"
    assert main([*words, "out", "--pulsars", "SIM0000", "--warmup", "40", "--max-draws", "20"]) == 1
    assert main([*words, "out", "--pulsars", "SIM0001", "--warmup", "40"]) == 0
    assert "NOT CONVERGED: 1 of 2" in (out / "table.txt").read_text()
    assert main([*words, "out", "--pulsars", "SIM0000"]) == 0
    values = json.loads((out / "noise.json").read_text())
    assert {key[:7] for key in values} == set(NAMES[:2])

    before, _ = contents(out), capsys.readouterr()
    (tmp_path / "other.toml").write_text(MODEL.replace("gamma = 3", "gamma = 4"))
    for flags, cause in [
        (["--seed", 1], "seed = 0, not 1"),
        (["--seed", 1, "--pulsars", "SIM0002"], "seed = 0, not 1"),
        (["--config", "other.toml"], "gamma = 3, not 4"),
        (["--config", "other.toml", "--pulsars", "SIM0002"], "gamma = 3, not 4"),
        (["--warmup", 50], "warmup = 40, not 50"),
        (["--chains", 3], "chains = 2, not 3"),
        (["--sampler", "nuts"], 'sampler = "sweeps", not "nuts"'),
        (["--float64"], "x64 = false, not true"),
        (["--point", "maximum", "--pulsars", "SIM0000"], "also take SIM0001"),
    ]:
        assert cause in refusal(capsys, *words, "out", *flags)
    assert contents(out) == before

    # One command makes both fits, though it was never typed.
    (recorded,) = json.loads((out / "summary.json").read_text())["invocations"]
    assert main([word.replace("out", "again") if word == "out" else word for word in recorded["arguments"]]) == 0
    assert json.loads((tmp_path / "again/noise.json").read_text()) == values

    # Neither a file that has been spoilt nor a folder that has gone costs a fit.
    (tmp_path / "data/SIM0001.feather").write_bytes(b"")
    shutil.rmtree(out / "SIM0001")
    assert main([*words, "out", "--pulsars", "SIM0000,SIM0001"]) == 1
    assert json.loads((out / "noise.json").read_text()) == values
    page = pta.write_report(out).read_text()
    assert "white_noise.png" in page and "ecorr" not in page and "dmefac" not in page


@pytest.mark.long
def test_jobs_at_once(words, tmp_path):
    jobs = [subprocess.Popen(command(*words, "out", "--pulsars", name)) for name in NAMES]
    assert [job.wait() for job in jobs] == [0] * 3
    assert list(json.loads((tmp_path / "out/summary.json").read_text())["pulsars"]) == NAMES
    assert {key[:7] for key in json.loads((tmp_path / "out/noise.json").read_text())} == set(NAMES)


@pytest.mark.parametrize(
    ("earlier", "now", "both"),
    [
        ("--warmup=9 --max-draws 20", "--seed 0", "--seed 0 --warmup 9"),
        ("--min-draws 900", "--min-draws 80 --max-draws 1000", "--min-draws 900"),
        ("--max-draws 100", "--max-draws 20 -- data", "--max-draws 100 -- data"),
    ],
)
def test_two_sittings_as_one_command(earlier, now, both):
    assert continued({"arguments": earlier.split()}, {"arguments": now.split()})["arguments"] == both.split()


def test_a_pulsar_that_no_white_part_names_gets_the_default():
    parts = [pta.red_noise(), pta.white_noise(efac="dictionary", pulsars=["A"])]
    assert parts_of_pulsar(parts, "A")[-1].settings["efac"] == "dictionary"
    assert repr(parts_of_pulsar(parts, "B")[-1].settings["efac"]) == "Uniform(pmin=0.01, pmax=10.0)"


def test_white_noise_that_is_copied_is_marked():
    red = pta.red_noise(pta.power_law(log10_A=pta.uniform(-16, -13), gamma=3), frequencies=2)
    pulsars = pta.simulate(0, [red], pulsars=1, years=4).pulsars
    parts = [red, pta.white_noise(efac="dictionary", equad="off")]
    fit = pta.analysis.fit_noise(pulsars, parts, point="median", warmup=40, progress=False)
    assert "white noise not fitted" in str(fit)


def test_of_a_ridge_only_the_furthest_parameter_is_held():
    along, across, apart = np.random.default_rng(0).normal(size=(3, 1000))
    draws = np.column_stack([along, along + 0.3 * across, apart, across])
    assert maximum._strays(np.array([-3.0, -4.0, 2.5, 0.5]), draws) == [1, 2]


@pytest.mark.long
def test_an_efac_is_not_left_at_the_end_of_its_ridge(shared):
    folder = shared / "faults/efac_at_bound"
    setup = pta.read_model_file(folder / "ppta2.toml", folder / "data")
    fit = pta.analysis.fit_noise(setup.data, setup.processes, progress=False)
    assert fit.values["J1832-0836_PDFB_40CM_efac"] == pytest.approx(1.3, abs=0.2)  # PPTA has 1.41
    (run,) = fit.runs.values()
    assert all(run.summary(name)["q05"] <= fit.values[name] <= run.summary(name)["q95"] for name in run.draws)
