"""Fitting each pulsar's noise alone, by the command and in the library."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.parts.alone import parts_of_pulsar
from ptadensity.workflows.noise import one_pulsar
from samplers.runtime.parallel import run_together, side_by_side
from tests import dense
from tests.arrays import channelled_pulsar, write_folder
from tests.commands import FILES, refusal

MODEL = "[white]\nequad = 'off'\n[noise.red_noise]\nfrequencies = 2\ngamma = 3\n[common.gw]\n"
PARTS = [
    pta.white_noise(equad="off"),
    pta.red_noise(pta.power_law(gamma=3, log10_A=pta.uniform(-20, -11)), frequencies=2),
]


def bare_pulsars():
    """One with an EFAC of 3, and one with an outlier."""
    blanks = [channelled_pulsar(i, f"J{i}", months=12) for i in range(2)]
    values = {"white_efac": 1.1, "J0_low_efac": 3.0, "white_log10_ecorr": -6.2, "red_noise_log10_A": -13.0}
    first, second = pta.simulate(0, PARTS, values=values, pulsars=blanks).pulsars
    residuals = second.residuals + 9 * second.uncertainties * (
        np.arange(len(second.toas)) == np.argmax(second.uncertainties)
    )
    return [replace(first, noise={}), replace(second, residuals=residuals, noise={})]


def dense_misfit(pulsar, values):
    span = np.ptp(pulsar.toas)
    matrix = dense.basis(pulsar, span, 2)
    covariance = matrix * dense.power_law(values["J0_red_noise_log10_A"], 3, span, 2) @ matrix.T
    return -dense.log_likelihood([dense.with_values(pulsar, values)], covariance)


def test_the_command_from_bare_toas(tmp_path, capsys, monkeypatch):
    pulsars = bare_pulsars()
    broken = replace(pulsars[0], name="J2", residuals=np.full(len(pulsars[0].toas), np.nan))
    data, out = write_folder([*pulsars, broken], tmp_path / "data"), tmp_path / "out"
    (data / "J3.feather").write_bytes((data / "J0.feather").read_bytes()[:1000])
    (tmp_path / "model.toml").write_text(MODEL)
    words = [str(word) for word in ("noise", data, "--out", out, "--config", tmp_path / "model.toml", "--warmup", 80)]
    assert main(words) == 1
    printed = capsys.readouterr()
    assert "J2 has no fit" in printed.err and "J3.feather has no fit" in printed.err and "gw is left out" in printed.err
    rows = {line.split()[0]: line for line in (out / "table.txt").read_text().splitlines()}
    assert "low_efac is 2." in rows["J0"] or "low_efac is 3." in rows["J0"]
    assert "1 outlier," in rows["J1"] and "outlier" not in rows["J0"] and "NaN" in rows["J2"]
    summary = json.loads((out / "summary.json").read_text())
    assert not summary["converged"] and summary["pulsars"]["J0"]["converged"]
    assert 0.9 < summary["pulsars"]["J0"]["whitened_rms"] < 1
    assert sorted(path.name for path in (out / "J0").iterdir()) == sorted(
        [*FILES, "fit.json", "whitened.png", "white_noise.png"]
    )

    # The values are where the dense likelihood is highest, and serve a run.
    written = {key: x for key, x in json.loads((out / "noise.json").read_text()).items() if key.startswith("J0")}
    negligible = [f"J0_{backend}_log10_t2equad" for backend in ("high", "low", "rare")]
    assert [written[key] for key in negligible] == [-15] * 3
    values = {key: x for key, x in written.items() if key not in negligible}
    bounds = [(0.01, 10) if "efac" in key else (-8.5, -5) if "ecorr" in key else (-20, -11) for key in values]
    best = minimize(
        lambda x: dense_misfit(pulsars[0], dict(zip(values, x, strict=True))),
        list(values.values()),
        bounds=bounds,
        options={"maxiter": 8},
    )
    assert dense_misfit(pulsars[0], values) < best.fun + 0.02
    assert len(pta.reduce(pta.read(data, pulsars=["J0", "J1"], noise=out / "noise.json")).names) == 2
    run = pta.read_run(out / "J0")
    assert list(pta.rebuild_model(run).priors) == list(run.draws) == sorted(values)

    # Resuming samples no pulsar that is done. Another point takes the same draws, from the checkpoint.
    assert "already holds a noise fit" in refusal(capsys, *words)
    before = (out / "noise.json").read_text()
    with monkeypatch.context() as patch:
        patch.setattr(one_pulsar, "sample_and_save", None)
        assert main([*words, "--resume", "--pulsars", "J0,J1"]) == 0
    assert (out / "noise.json").read_text() == before
    fit = pta.analysis.fit_noise(pulsars, PARTS, out, point="median", resume=True, progress=False)
    medians = {name: np.median(draws.astype(float)) for name, draws in run.draws.items()}
    assert {name: fit.values[name] for name in medians} == medians


def test_a_pulsar_takes_its_own_parts():
    dip = pta.exponential_dip("A", t0=54000.0)
    parts = [pta.dm_noise(frequencies={"A": 7}, span={"A": "pulsar"}), pta.red_noise(), pta.common_process(), dip]
    of_first, of_second = (parts_of_pulsar(parts, name) for name in "AB")
    assert [part.name for part in of_first] == ["dm_gp", "red_noise", dip.name, "white"]
    assert (of_first[0].frequencies, of_first[0].span) == (7, "pulsar")
    assert [part.name for part in of_second] == ["red_noise", "white"]


def test_runs_side_by_side_stop_when_the_caller_does():
    started = threading.Event()

    def endless():
        while True:
            started.set()
            yield

    with pytest.raises(ZeroDivisionError), side_by_side(1) as pool:
        futures = [pool.submit(run_together, [endless()], lambda _: None) for _ in range(2)]
        started.wait()
        raise ZeroDivisionError
    assert isinstance(futures[0].exception(), KeyboardInterrupt) and futures[1].cancelled()
