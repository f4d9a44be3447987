from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.pulsars.noise.noise_dictionary import dictionary_covariance
from ptadensity.pulsars.noise.white_noise import whiten
from tests import dense
from tests.arrays import awkward_pulsar


def covariance(pulsar, equad=None):
    root = np.eye(len(pulsar.toas))
    whiten(dictionary_covariance(pulsar, equad), root)
    return np.linalg.inv(root.T @ root)


def assert_matches_dense(pulsar):
    np.testing.assert_allclose(covariance(pulsar), dense.white_covariance(pulsar), rtol=1e-9, atol=1e-24)


@given(st.integers(0, 10**6), st.sampled_from(["log10_t2equad", "log10_tnequad"]))
def test_matches_dense_covariance(seed, equad):
    assert_matches_dense(awkward_pulsar(seed, "J1", epochs=8, equad=equad))


@pytest.mark.parametrize("spacing", [0.0, 0.4, 1.0, 1e5], ids=["one epoch", "chained", "exactly 1 s", "no epochs"])
def test_epochs_of_a_single_backend(spacing):
    pulsar = awkward_pulsar(0, "J1", epochs=5)
    count = len(pulsar.toas)
    assert_matches_dense(replace(pulsar, toas=4.6e9 + spacing * np.arange(count), backends=np.full(count, "430_B")))


@pytest.mark.parametrize("key", ["log10_t2equad", "log10_equad"])
def test_override_reads_any_key_as_tnequad(key):
    expected = dense.white_covariance(awkward_pulsar(0, "J1", equad="log10_tnequad"))
    np.testing.assert_allclose(covariance(awkward_pulsar(0, "J1", equad=key), "tn"), expected, atol=1e-24)


def test_bare_equad_is_ambiguous():
    with pytest.raises(pta.InputError, match=r"J1.*which EQUAD formula"):
        dictionary_covariance(awkward_pulsar(0, "J1", equad="log10_equad"))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("efac", 0, "must be positive"),
        ("efac", None, "finite number"),
        ("log10_ecorr", float("nan"), "finite number"),
        ("log10_ecorr", 1e-7, "log10 of seconds"),
        ("log10_tnequad", -7, "more than one EQUAD"),
    ],
)
def test_bad_values(key, value, message):
    pulsar = awkward_pulsar(0, "J1")
    with pytest.raises(pta.InputError, match=message):
        dictionary_covariance(replace(pulsar, noise={**pulsar.noise, f"J1_430_B_{key}": value}))


@pytest.mark.parametrize("kind", ["log10_ecorr", "log10_t2equad"])
def test_one_backend_without_a_value_warns(kind):
    pulsar = awkward_pulsar(0, "J1")
    pulsar = replace(pulsar, noise={k: v for k, v in pulsar.noise.items() if k != f"J1_430_B_{kind}"})
    with pytest.warns(pta.InputWarning, match="430_B"):
        pta.reduce([pulsar])
    assert_matches_dense(pulsar)


def test_epta_style_keys_warn():
    pulsar = awkward_pulsar(0, "J1")
    with pytest.warns(pta.InputWarning, match="EPTA"):
        pta.reduce([replace(pulsar, noise={**pulsar.noise, "J1_dm_gp_components": None})])
