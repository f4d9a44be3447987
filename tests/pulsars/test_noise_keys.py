"""Every white-noise key of a pulsar is applied, or refused by name."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.inputs.files.noise import with_par_noise
from ptadensity.pulsars.pulsar import NoiseLine
from tests import dense
from tests.arrays import awkward_pulsar
from tests.pulsars.test_white_noise import covariance

NAME = "J1713+0747"
PULSAR = replace(awkward_pulsar(0, NAME, epochs=10), noise={})
EFACS = {f"{NAME}_430_B_efac": 1.3, f"{NAME}_L-wide_A.1_efac": 0.9}


def assert_same_noise(pulsar, usual_keys, backends=PULSAR.backends):
    expected = dense.white_covariance(replace(PULSAR, noise=usual_keys, backends=backends))
    np.testing.assert_allclose(covariance(pulsar), expected, rtol=1e-9, atol=1e-24)


def given_noise(noise, pulsar=PULSAR, **options):
    return pta.as_pulsars([pulsar], noise=noise, **options)[0]


@given(
    st.sampled_from(
        [
            ("_430_B_ecorr", "log10_ecorr"),
            ("_basis_ecorr_430_B_log10_ecorr", "log10_ecorr"),
            ("_jitter_q-430_B", "log10_ecorr"),
            ("_log10_ecorr_430_B", "log10_ecorr"),
            ("_430_B_tnequad", "log10_tnequad"),
            ("_430_B_log10_t2equad", "log10_t2equad"),
        ]
    ),
    st.sampled_from([NAME, NAME[1:], f"PSR {NAME}"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.booleans(),
)
def test_other_spellings_are_applied(spelling, name, case, from_outside):
    noise = EFACS | {case(name + spelling[0]): -6.0}
    pulsar = given_noise(noise) if from_outside else replace(PULSAR, noise=noise)
    assert_same_noise(pulsar, EFACS | {f"{NAME}_430_B_{spelling[1]}": -6.0})


def test_keys_of_the_whole_pulsar_treat_it_as_one_backend():
    values = {"efac": 1.2, "log10_tnequad": -6.5, "log10_ecorr": -6.0}
    pulsar = given_noise({f"{NAME}_{ending}": value for ending, value in values.items()})
    usual = {f"{NAME}_one_{ending}": value for ending, value in values.items()}
    assert_same_noise(pulsar, usual, np.full(len(PULSAR.toas), "one"))


def test_toas_without_a_flag_beside_a_backend():
    mixed = replace(PULSAR, backends=np.where(PULSAR.backends == "430_B", "430_B", ""))
    assert_same_noise(given_noise({f"{NAME}_430_B_efac": 1.3, f"{NAME}_efac": 0.9}, mixed), EFACS)


@pytest.mark.parametrize(
    "key",
    [
        f"{NAME}_basis_ecorr_all_log10_ecorr",
        f"{NAME}_430_log10_ecorr",
        f"{NAME}_430_B_log10_ecor",
        f"{NAME}_430_B_log10_dmequad",
        f"{NAME}_430_B_log10_efac",
        f"{NAME}_430_B_TNEQ",
        f"{NAME}_efac",
        f"{NAME}_430_b_efac",
        f"{NAME}-430_B-log10_ecorr",
        f"ecorr_{NAME}_430_B",
        "J1713_430_B_log10_ecorr",
        "all_log10_ecorr",
    ],
)
@pytest.mark.parametrize("from_outside", [False, True])
def test_the_rest_are_refused_by_name_until_they_are_left_out(key, from_outside):
    noise = EFACS | {key: -6.0}
    source = {"noise": noise} if from_outside else {"noise": None, "pulsar": replace(PULSAR, noise=noise)}
    with pytest.raises(pta.InputError, match=f"{re.escape(key)}.*--ignore-noise-keys"):
        pta.reduce([given_noise(**source)])
    assert_same_noise(given_noise(**source, ignore_noise_keys=key), EFACS)


def test_other_pulsars_keys_do_no_harm():
    others = {f"{name}_430_B_odd_ecorr": None for name in (f"{NAME}ao", "J1713+0748", "J1713-0747", "B1855+09")}
    assert_same_noise(given_noise(EFACS | others), EFACS)
    assert_same_noise(replace(PULSAR, noise=EFACS | others), EFACS)


def test_what_is_not_used_is_named():
    with pytest.warns(pta.InputWarning, match="no TOAs from .*gone_efac"):
        pta.reduce([given_noise(EFACS | {f"{NAME}_gone_efac": 1.0})])
    with pytest.warns(pta.InputWarning, match="no noise key matches 'ecorr'"):
        given_noise(EFACS, ignore_noise_keys=["ecorr"])


@pytest.mark.parametrize(
    "nested",
    [
        {NAME: {"efac": 1.3, "equad": -6.5, "rn_log10_A": -14, "rn_spec_ind": 3}},
        {"efac": {NAME: 1.3}, "log10_tnequad": {NAME: -6.5}},
        {"noise": {NAME: [{backend: {"efac": 1.3, "tnequad": -6.5}} for backend in ("430_B", "L-wide_A.1")]}},
    ],
)
def test_nested_json(tmp_path, nested):
    (tmp_path / "noise.json").write_text(json.dumps(nested))
    found = covariance(given_noise(tmp_path / "noise.json"))
    np.testing.assert_allclose(found, np.diag((1.3 * PULSAR.uncertainties) ** 2 + 1e-13), rtol=1e-9, atol=1e-24)


@pytest.mark.parametrize("line", ["ECORR-430_B -6", "jitter_q_430_B: -6", "430_B_log10_ecorr -6"])
def test_other_spellings_in_pal2_files(tmp_path, line):
    (path := tmp_path / f"{NAME}.txt").write_text(f"efac-430_B 1.3\nEfac_L-wide_A.1 0.9\n{line}")
    assert_same_noise(given_noise(path), EFACS | {f"{NAME}_430_B_log10_ecorr": -6.0})


@pytest.mark.parametrize("line", ["ecorr-430 -6", "jitter-430_B -6", "TNECORR -f 430_B 1", f"{NAME} 430_B ecorr -6"])
def test_pal2_lines_are_refused_as_they_are_written(tmp_path, line):
    (path := tmp_path / f"{NAME}.txt").write_text(f"efac-430_B 1.3\nefac-L-wide_A.1 0.9\n{line}")
    with pytest.raises(pta.InputError, match=f"line 3: .*{re.escape(line.split()[0])}"):
        pta.reduce([given_noise(path)])


def test_a_nan_is_blamed_on_the_noise_file(tmp_path):
    (tmp_path / "noise.json").write_text(json.dumps(EFACS | {f"{NAME}_430_B_efac": float("nan")}))
    with pytest.raises(pta.InputError, match=r"noise\.json: .*430_B_efac must be a finite") as error:
        pta.reduce([given_noise(tmp_path / "noise.json", replace(PULSAR, source="own.feather"))])
    assert "own.feather" not in str(error.value)


def with_lines(*lines):
    """`-f` selects a backend, and any other flag every second TOA."""
    parsed = []
    for number, words in enumerate(map(str.split, lines), 1):
        rows = PULSAR.backends == words[2] if words[1] == "-f" else np.arange(len(PULSAR.toas)) % 2 == 0
        parsed.append(NoiseLine(f"p.par, line {number}", tuple(words), rows if len(words) > 2 else None))
    return with_par_noise(replace(PULSAR, noise_lines=tuple(parsed)))


def test_par_lines_have_tempo2_s_units():
    lines = ["TNEF -f 430_B 1.3", "TNEQ -f 430_B -6.5", "T2EQUAD -f L-wide_A.1 0.1", "TNECORR -f 430_B 1D1"]
    usual = {"430_B_efac": 1.3, "430_B_log10_tnequad": -6.5, "430_B_log10_ecorr": -5}
    usual |= {"L-wide_A.1_efac": 1, "L-wide_A.1_log10_t2equad": -7}
    assert_same_noise(with_lines(*lines, lines[0]), {f"{NAME}_{key}": value for key, value in usual.items()})


@pytest.mark.parametrize("line", ["TNEF -chan 1 2", "TNSQ -f 430_B -6", "T2EFAC -f 430_B 2", "ADDTNGLOBALEQ -6"])
def test_par_lines_that_cannot_be_applied(line):
    pulsar = with_lines("TNEF -f 430_B 1.3", "TNEF -f L-wide_A.1 0.9", line)
    with pytest.raises(pta.InputError, match=rf"p\.par, line 3: .*{line}"):
        pta.reduce([pulsar])
    assert_same_noise(given_noise(None, pulsar, ignore_noise_keys=line), EFACS)


def test_a_noise_file_takes_the_place_of_all_par_lines():
    pulsar = given_noise(EFACS, with_lines("TNEF -f 430_B 3", "TNECORR -f 430_B 1"))
    assert_same_noise(pulsar, EFACS)
    with pytest.warns(pta.InputWarning, match=r"\(TNEF, TNECORR\) are unused"):
        pta.reduce([pulsar])
