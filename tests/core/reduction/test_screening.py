"""Data that cannot be right are refused, and data that can are not."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.core.reduction.screening import findings_of
from ptadensity.inputs.simulation import white_array
from ptadensity.pulsars.twins import twin_findings
from tests import dense
from tests.arrays import YEAR, awkward_array, awkward_pulsar, write_folder
from tests.commands import refusal

RED = [pta.red_noise()]
PERIOD = 3e-3  # s


def white(seed=0, count=1, cadence_days=30):
    return white_array(np.random.default_rng(seed), count, 10, cadence_days, 1e-6)


def refused(data, processes=RED, signals=()):
    return [finding.kind for finding in findings_of(data, processes, signals) if finding.refused]


def direction(hours, degrees):
    ra, dec = np.radians([15 * np.dot(hours, [1, 1 / 60, 1 / 3600]), np.dot(degrees, [1, 1 / 60, 1 / 3600])])
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


FAULTS = {
    "phase lost": lambda r, random: random.uniform(-PERIOD / 2, PERIOD / 2, len(r)),
    "one turn added": lambda r, random: r + PERIOD * (np.arange(len(r)) > len(r) / 3),
    "one TOA wrapped": lambda r, random: r + PERIOD * (np.arange(len(r)) == 9),
    "microseconds": lambda r, random: 1e6 * r,
}


@given(st.integers(0, 10**6), st.sampled_from(list(FAULTS)), st.sampled_from([7, 20]))
def test_residuals_that_nothing_explains(seed, fault, cadence):
    (pulsar,) = white(seed, cadence_days=cadence)
    assert not findings_of([pulsar], RED)
    broken = replace(pulsar, residuals=FAULTS[fault](pulsar.residuals, np.random.default_rng(seed)))
    assert refused([broken]) == ["unexplained"]


def test_the_bound_is_that_of_a_dense_calculation():
    pulsar = awkward_pulsar(0, "J1", epochs=90)
    pulsar = replace(pulsar, residuals=30 * pulsar.residuals, radio_frequencies=None)
    span = np.ptp(pulsar.toas)
    frequencies = np.arange(1, 31) / span
    variances = 1e-22 / (12 * np.pi**2) * YEAR**3 / span * np.maximum(1, (frequencies * YEAR) ** -7)
    total = dense.white_covariance(pulsar)
    for frequency, variance in zip(frequencies, variances, strict=True):
        total += variance * np.cos(2 * np.pi * frequency * np.subtract.outer(pulsar.toas, pulsar.toas))
    free = np.linalg.svd(pulsar.design_matrix / np.linalg.norm(pulsar.design_matrix, axis=0))[0][:, 4:]
    left = pulsar.residuals @ free
    expected = left @ np.linalg.solve(free.T @ total @ free, left) / len(left)
    (finding,) = findings_of([pulsar], RED)
    assert f"at least {expected:.3g} for each" in finding.text


@pytest.mark.parametrize(("amplitude", "gamma"), [(-11, 0), (-11, 7), (-8, 3)])
def test_the_loudest_noise_in_the_priors_is_not_refused(amplitude, gamma):
    law = pta.power_law(log10_A=pta.uniform(-20, amplitude))
    processes = [pta.red_noise(law), pta.dm_noise(law, frequencies=50), pta.common_process(law)]
    values = {f"{p.name}_{key}": x for p in processes for key, x in (("log10_A", amplitude), ("gamma", gamma))}
    pulsars = pta.simulate(0, processes, values=values, pulsars=3, cadence_days=14, uncertainty=2e-8).pulsars
    assert not refused(pulsars, processes)
    assert not refused(pta.reduce(pulsars, processes), processes)
    assert bool(refused(pulsars, [pta.red_noise(), pta.dm_noise(frequencies=50)])) == (amplitude > -11)


def test_the_library_refuses_until_it_is_told_to_go_on():
    (pulsar,) = white()
    broken = [replace(pulsar, residuals=1e3 * pulsar.residuals)]
    with pytest.warns(pta.InputWarning, match="no noise in the priors"):
        reduction = pta.reduce(broken, allow_suspect=True)
    for call in (lambda: pta.reduce(broken), lambda: pta.build_model(broken), lambda: pta.build_model(reduction)):
        with pytest.raises(pta.InputError, match=r"SIM0000: .*no noise in the priors.*allow_suspect=True"):
            call()


# PSR B1855+09 in both systems of coordinates.
J2000, B1950 = direction([18, 57, 36.39], [9, 43, 17.2]), direction([18, 55, 13.69], [9, 39, 13.1])
NEAR = direction([18, 57, 36.39], [9, 43, 22])


@pytest.mark.parametrize(
    ("names", "other", "expected"),
    [
        (("J1857+0943", "B1855+09"), J2000, [True]),
        (("J1857+0943", "B1855+09"), B1950, [True]),
        (("J1857+0943ao", "J1857+0943gbt"), NEAR, [True]),
        (("one", "two"), J2000, [True]),
        (("one", "two"), NEAR, []),
        (("J1857+0943", "J1855+0939"), B1950, []),
        (("J1857+0943A", "J1857+0943B"), NEAR, []),
        (("J1857+0943A", "J1857+0943B"), J2000, [False]),
    ],
)
def test_twins(names, other, expected):
    assert [finding.refused for finding in twin_findings(names, np.array([J2000, other]))] == expected


@pytest.mark.parametrize("command", ["run", "compare", "loglike", "optstat", "reduce", "simulate"])
def test_every_command_refuses_twins(tmp_path, capsys, command):
    first, second = white(count=2)
    data = write_folder([first, replace(second, position=first.position)], tmp_path / "data")
    (tmp_path / "point.json").write_text("{}")
    flags = ["--params", tmp_path / "point.json"] if command in ("loglike", "optstat") else ["--out", tmp_path / "out"]
    line = refusal(capsys, command, data, *flags, *["--against", "curn"] * (command == "compare"))
    assert "SIM0000 and SIM0001" in line
    assert "--allow-suspect" in line


def test_the_flag_turns_a_refusal_into_a_warning(tmp_path, capsys):
    first, _, third = awkward_array(3)
    near = first.position + 2e-6 * third.position
    pulsars = [first, replace(third, position=near / np.linalg.norm(near))]
    point = {f"{p.name}_red_noise_{key}": x for p in pulsars for key, x in (("log10_A", -14), ("gamma", 3))}
    (tmp_path / "point.json").write_text(json.dumps(point | {"gw_log10_A": -14, "gw_gamma": 4}))
    data = write_folder(pulsars, tmp_path / "data")
    assert main(["loglike", str(data), "--params", str(tmp_path / "point.json"), "--allow-suspect"]) == 0
    output = capsys.readouterr()
    eta = {"red_noise_log10_A": [-14, -14], "red_noise_gamma": [3, 3], "gw_log10_A": -14, "gw_gamma": 4}
    matrix, phi = dense.ng15_like(pulsars, eta, 30, 14)
    assert json.loads(output.out) == pytest.approx([dense.log_ratio(pulsars, matrix @ phi @ matrix.T)], abs=1e-6)
    assert output.err.count("one pulsar under two names") == 1


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught if each.category is pta.InputWarning]


def test_a_position_that_disagrees_with_pos_t():
    pulsar = replace(white()[0], position=B1950)
    for timed, expected in ((J2000, 1), (B1950, 0), (np.zeros(3), 0), (np.full(3, np.nan), 0)):
        found = warnings_of(lambda: pta.reduce([replace(pulsar, pos_t=np.tile(timed, (len(pulsar.toas), 1)))]))  # noqa: B023
        assert ["0.59 degrees" in text for text in found] == [True] * expected


def test_a_common_process_in_one_pulsar():
    (text,) = warnings_of(lambda: pta.build_model(white()))
    assert "only pulsar" in text
    assert not warnings_of(lambda: pta.build_model(white(), RED))


def test_processes_that_the_model_lacks_are_named_once():
    keys = ("red_noise_log10_A", "dm_gp_log10_A", "dm_gp_gamma", "band_noise_low_gamma")
    pulsars = [replace(p, noise=p.noise | {f"{p.name}_{key}": 2.5 for key in keys}) for p in white(count=3)]
    (text,) = warnings_of(lambda: pta.reduce(pulsars))
    assert text.endswith("lacks: DM noise (dm_gp) in 3 pulsars; band noise (band_noise_low) in 3 pulsars")
    (text,) = warnings_of(lambda: pta.reduce(pulsars, [*RED, pta.dm_noise(frequencies={"SIM0000": 5, "SIM0001": 5})]))
    assert text.endswith("(dm_gp) in SIM0002")


def test_no_released_array_is_refused(shared):
    epta = pta.read(shared / "data/epta_dr2")
    ppta = pta.read(shared / "data/ppta_dr3", ignore_noise_keys="*basis_ecorr*")
    for data in (epta, ppta, pta.read(shared / "data/ng15_fourier_products.npz")):
        assert not refused(data)
    nanograv = pta.read(shared / "data/ng15", pulsars=["B1855+09"])
    assert refused([*nanograv, *epta]) == ["twins"]
