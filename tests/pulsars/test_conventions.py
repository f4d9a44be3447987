"""The conventions of noise that a user can choose, against dense float64 calculations."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.inputs.config.describe import table_of
from tests import dense
from tests.arrays import awkward_pulsar

RED = pta.red_noise(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=3), frequencies=2)


def gram(data, row=0):
    return data.roots[row].T @ data.roots[row]


def dense_gram(pulsar, span, white):
    g, matrix = dense.complement(pulsar), dense.basis(pulsar, span, 2)
    return matrix.T @ g @ np.linalg.solve(g.T @ white @ g, g.T @ matrix)


def lone_variances(pulsar):
    """What ECORR adds to the TOAs that share an epoch with no other."""
    is_lone = np.count_nonzero(dense.white_covariance(pulsar), axis=1) == 1
    assert 0 < is_lone.sum() < len(is_lone)
    return np.diag(is_lone * [100 ** pulsar.noise[f"A_{backend}_log10_ecorr"] for backend in pulsar.backends])


def test_lone_toas_have_ecorr_on_request(tmp_path):
    pulsar = awkward_pulsar(0, "A")
    expected = dense_gram(pulsar, np.ptp(pulsar.toas), dense.white_covariance(pulsar) + lone_variances(pulsar))
    pta.convert(pta.as_pulsars([pulsar], lone_ecorr=True), tmp_path)
    np.testing.assert_allclose(gram(pta.reduce(pta.read(tmp_path), [RED])), expected, rtol=1e-8)
    assert not np.allclose(gram(pta.reduce(pta.read(tmp_path, lone_ecorr=False), [RED])), expected, rtol=1e-3)


@jax.enable_x64()
@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
def test_so_they_do_when_it_is_sampled():
    pulsar = replace(awkward_pulsar(0, "A"), lone_ecorr=True)
    model = pta.build_model([pulsar], [pta.white_noise(), RED], dtype=np.float64)
    matrix = dense.basis(pulsar, np.ptp(pulsar.toas), 2)
    covariance = matrix * dense.power_law(-13, 3, np.ptp(pulsar.toas), 2) @ matrix.T + lone_variances(pulsar)
    found = model.log_marginal_likelihood(*model.from_named(pulsar.noise | {"A_red_noise_log10_A": -13}))
    assert found == pytest.approx(dense.log_ratio_to_raw([pulsar], pulsar.noise, covariance), abs=1e-6)


def test_an_ecorr_without_epochs_is_named():
    pulsar = awkward_pulsar(0, "A")
    apart = replace(pulsar, toas=pulsar.toas + 100 * np.arange(len(pulsar.toas)) * (pulsar.backends == "430_B"))
    with pytest.warns(pta.InputWarning, match="A_430_B_log10_ecorr act on nothing.*--lone-ecorr"):
        pta.reduce([apart], [RED])


@pytest.mark.parametrize("text", ["equad = { B = 'tn' }", "equad = 'tn'\npulsar.A.equad = 't2'"])
def test_the_equad_formula_by_pulsar(text, tmp_path):
    pulsars = [awkward_pulsar(0, "A"), awkward_pulsar(1, "B")]
    (tmp_path / "model.toml").write_text(f"{text}\nnoise.red_noise = {{ frequencies = 2 }}")
    with warnings.catch_warnings(action="error"):
        found = pta.read_model_file(tmp_path / "model.toml", pulsars).reduce()
    for row, meant in enumerate([pulsars[0], awkward_pulsar(1, "B", equad="log10_tnequad")]):
        expected = dense_gram(meant, dense.array_span(pulsars), dense.white_covariance(meant))
        np.testing.assert_allclose(gram(found, row), expected, rtol=1e-8)


def test_one_formula_for_a_mix_of_arrays_is_not_silent():
    like_epta = awkward_pulsar(1, "B")
    pulsars = [awkward_pulsar(0, "A"), replace(like_epta, noise=like_epta.noise | {"B_dm_gp_components": None})]
    with pytest.warns(pta.InputWarning, match="pulsar A: its EQUADs are read as tn") as warned:
        pta.reduce(pulsars, [RED], equad="tn")
    assert "likewise" not in str(warned[0].message)
    with pytest.warns(pta.InputWarning, match="equad names pulsars that are not among the data: C"):
        pta.reduce(pulsars, [RED], equad={"B": "tn", "C": "tn"})


@jax.enable_x64()
def test_temponest_s_dm_amplitudes(tmp_path):
    """Its spectrum is A^2 yr^3 (f yr)^-gamma of the DM, whose delay is DM / (2.41e-4 nu^2)."""
    pulsar = awkward_pulsar(0, "A")
    span = np.ptp(pulsar.toas)
    matrix = dense.basis(pulsar, span, 2) / (2.41e-4 * pulsar.radio_frequencies[:, None] ** 2)
    covariance = matrix * 12 * np.pi**2 * dense.power_law(-11.5, 2, span, 2) @ matrix.T
    model = pta.build_model([pulsar], [pta.dm_noise(frequencies=2, convention="temponest")], dtype=np.float64)
    found = model.log_marginal_likelihood({"dm_gp_log10_A": [-11.5], "dm_gp_gamma": [2.0]}, {})
    assert found == pytest.approx(dense.log_ratio([pulsar], covariance), abs=1e-6)
    assert table_of(model)["noise"]["dm_gp"]["convention"] == "temponest"
    with pytest.raises(pta.InputError, match="differs only for DM noise"):
        pta.red_noise(convention="temponest")


def test_epta_s_folder_of_noise_files(tmp_path):
    pulsar = awkward_pulsar(0, "J0030+0451")
    (tmp_path / "J0030+0451_noise.json").write_text(str(pulsar.noise).replace("'", '"'))
    for kind, count in {"red": 10, "dm": "null", "chrom": 3}.items():
        (tmp_path / f"{kind}_dict.json").write_text(f'{{"J0030+0451": {count}, "J0613-0200": 11}}')
    (found,) = pta.as_pulsars([replace(pulsar, noise={})], noise=tmp_path)
    assert [found.noise[f"J0030+0451_{kind}_components"] for kind in ("red", "dm_gp", "chrom")] == [10, None, 3]
