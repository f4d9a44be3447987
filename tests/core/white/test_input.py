"""What white noise as a part accepts, refuses and names."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity._base.pytrees import value_key
from ptadensity.core.white.resolve import resolve_white
from ptadensity.core.white.timing import split_timing, white_only
from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.config.setup import set_up
from ptadensity.inputs.config.tables import from_plain
from ptadensity.pulsars.noise.noise_terms import covariance_of
from ptadensity.pulsars.noise.white_noise import unwhitened, whitened
from tests import dense
from tests.arrays import awkward_pulsar, channelled_pulsar, wideband_pulsar, write_folder
from tests.commands import refusal

BARE = [replace(channelled_pulsar(i, f"J{i}", months=5, channels=2), noise={}) for i in range(2)]
RED = pta.red_noise(frequencies=2)
LOW, HIGH = (pta.select_toas(radio_frequencies=band) for band in ((None, 1000), (1000, None)))


def names(part, pulsars=BARE[:1], equad=None):
    return sorted(resolve_white([part], pulsars, equad).priors)


def test_names_and_default_priors():
    lone = replace(BARE[0], toas=BARE[0].toas + 10 * np.arange(len(BARE[0].toas)) * (BARE[0].backends == "rare"))
    priors = resolve_white([pta.white_noise()], [lone], None).priors
    expected = {f"J0_{backend}_efac": (0.01, 10) for backend in ("low", "high", "rare")}
    expected |= {f"J0_{backend}_log10_t2equad": (-8.5, -5) for backend in ("low", "high", "rare")}
    expected |= {f"J0_{backend}_log10_ecorr": (-8.5, -5) for backend in ("low", "high")}
    assert {name: prior.support for name, prior in priors.items()} == expected
    assert names(pta.white_noise(by="pulsar"), equad="tn") == ["J0_efac", "J0_log10_ecorr", "J0_log10_tnequad"]


@given(st.integers(0, 10**6), st.sampled_from([awkward_pulsar, channelled_pulsar, wideband_pulsar]))
def test_the_split_timing_model_gives_the_dense_likelihood(seed, make):
    pulsar = make(seed, "J0", 8) if make is not awkward_pulsar else make(seed, "J0")
    noise, raw = covariance_of(pulsar, resolve_white([], [pulsar], None).terms[0]), covariance_of(pulsar, ())
    timing = split_timing(pulsar, noise)
    gain = white_only(pulsar, timing, noise).log_likelihood - white_only(pulsar, timing, raw).log_likelihood
    assert gain == pytest.approx(dense.log_ratio_to_raw([pulsar], pulsar.noise), abs=1e-6)
    np.testing.assert_allclose(unwhitened(noise, whitened(noise, timing.dense)), timing.dense, atol=1e-18)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"efac": 0}, "efac must be positive"),
        ({"efac": pta.normal(1, 0.2)}, "truncated_normal"),
        ({"equad": 1e-7}, "log10 of seconds"),
        ({"ecorr": "sample"}, "a prior, a number, 'dictionary' or 'off'"),
        ({"efac": True}, "finite number"),
        ({"formula": "temponest"}, "unknown formula"),
        ({"by": "fe"}, "with its dash"),
        ({"by": "-group"}, "J0: it has no flag -group.*-fe"),
        ({"by": {"low": LOW}}, "J0: none of the white noise's selections"),
        ({"by": {"low": LOW, "all": LOW | HIGH}}, "J0: .*overlap"),
        ({"ecorr_by": {"none": LOW & HIGH}}, "no TOA of any pulsar matches 'none'"),
        ({"pulsars": "J0"}, "list of names"),
        ({"pulsars": ["J9"]}, "unknown pulsar in white, 'J9'"),
        ({"pulsars": ["J0"]}, "J1.*no noise values.*ptadensity noise.*--white-noise sample"),
        ({"efac": "dictionary"}, "J0.*no noise values"),
        ({"name": "red_noise"}, "two processes are named"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pta.InputError, match=message):
        pta.build_model(BARE, [pta.white_noise(**options), RED])


def test_what_has_no_toas_says_so(tmp_path, capsys):
    pulsars = [awkward_pulsar(0, "J0")]
    reduction = pta.reduce(pulsars)
    with pytest.raises(pta.InputError, match="needs the TOAs"):
        pta.build_model(reduction, [pta.white_noise(), RED])
    with pytest.raises(pta.InputError, match="holds no TOAs"):
        pta.reduce(pulsars, [pta.white_noise(), RED])
    pta.save_reduction(reduction, tmp_path / "reduced.npz")
    assert "no TOAs" in refusal(capsys, "noise", tmp_path / "reduced.npz", "--out", tmp_path / "out")
    assert "needs the TOAs" in refusal(
        capsys, "run", tmp_path / "reduced.npz", "--white-noise", "sample", "--out", tmp_path / "out"
    )
    line = refusal(capsys, "run", write_folder(BARE, tmp_path / "bare"), "--out", tmp_path / "out")
    assert "ptadensity noise" in line and "--white-noise sample" in line


def test_unused_values_are_named_even_those_that_fixed_noise_refuses():
    pulsar = replace(BARE[0], noise={"J0_basis_ecorr_10CM_log10_ecorr": -7.0})
    with pytest.warns(pta.InputWarning, match="J0_basis_ecorr_10CM_log10_ecorr are not used"):
        pta.build_model([pulsar], [pta.white_noise(), RED])


def test_a_model_file_says_the_same_and_a_model_gives_it_back(tmp_path):
    (tmp_path / "model.toml").write_text("""
        noise.red_noise.frequencies = 2
        [[white]]
        efac = { prior = "truncated_normal", mean = 1, sigma = 0.25, low = 0.1 }
        equad = false
        ecorr_by = { low = { radio_frequencies = [0, 1000] }, other = { not = { backend = "low" } } }
        [[white]]
        name = "quiet"
        pulsars = ["J1"]
        formula = "tn"
        efac = 1.2
        ecorr = "off"
    """)
    by = {"low": pta.select_toas(radio_frequencies=(0, 1000)), "other": ~pta.select_toas(backend="low")}
    general = pta.white_noise(efac=pta.truncated_normal(1.0, 0.25, low=0.1), equad=None, ecorr_by=by)
    parts = [general, pta.white_noise(name="quiet", pulsars=["J1"], formula="tn", efac=1.2, ecorr="off")]
    setup = pta.read_model_file(tmp_path / "model.toml", BARE)
    assert value_key(setup.processes[1:]) == value_key(parts)
    model = setup.build()
    assert set(model.names[0]) >= {"white_efac", "white_log10_ecorr", "quiet_log10_tnequad"}
    assert value_key(set_up(from_plain(table_of(model)), BARE, None).processes[1:]) == value_key(parts)


def test_a_simulation_has_the_true_white_noise_and_its_values():
    pulsar = wideband_pulsar(0, "J0", months=300)
    quiet = pta.red_noise(pta.power_law(log10_A=-20, gamma=1), frequencies=1)
    values = {"white_efac": 3.0, "white_log10_t2equad": -6.3, "white_dmefac": 2.0, "white_log10_dmequad": -3.5}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        array = pta.simulate(0, [pta.white_noise(), quiet], values=values, pulsars=[pulsar])
    (drawn,) = array.pulsars
    assert drawn.noise == array.truth
    residuals, covariance, _ = dense.measurements(drawn)
    for half in np.split(residuals / np.sqrt(np.diag(covariance)), 2):
        assert np.sqrt(np.mean(half**2)) == pytest.approx(1, abs=0.1)
