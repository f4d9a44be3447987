from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.parts.bases.tapered import Window
from ptadensity.parts.waveforms.binary import binary_delay
from ptadensity.parts.waveforms.signals import EPOCH, Site
from ptadensity.parts.waveforms.trigonometry import sincos
from tests import waveforms
from tests.dense import YEAR

TIMES = np.float32(np.linspace(-5, 22, 200) * YEAR)
DELAY = jax.jit(lambda position, values: binary_delay(TIMES, Site(position, None), **values))
BOX = {"log10_fgw": (-9, np.log10(3e-8)), "log10_mc": (7, 10), "log10_h": (-18, -11), "cos_gwtheta": (-1, 1)}
BOX |= {"gwphi": (0, 6.28), "cos_inc": (-1, 1), "psi": (0, 3.14), "phase0": (0, 6.28)}
BOX |= {"p_phase": (0, 3.14), "distance": (0.01, 10)}


@settings(max_examples=300)
@given(st.fixed_dictionaries({k: st.floats(*ends) for k, ends in BOX.items()}), st.floats(-3, 1), st.integers(0, 99))
def test_float32_binary_is_within_a_thousandth_of_its_amplitude(values, log10_offset, seed):
    """The pulsar is anywhere from 3 arcminutes to half the sky from the source."""
    values = {name: np.float32(value) for name, value in values.items()}
    z, phi = float(values["cos_gwtheta"]), float(values["gwphi"])
    source = np.array([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])
    aside = np.cross(source, np.random.default_rng(seed).normal(size=3))
    angle = min(10**log10_offset, np.pi)
    position = np.cos(angle) * source + np.sin(angle) * aside / np.linalg.norm(aside)
    named = {{"p_phase": "A_cw_p_phase", "distance": "A_distance"}.get(k, k): x for k, x in values.items()}
    exact = waveforms.binary(SimpleNamespace(name="A", position=position, toas=EPOCH + TIMES.astype(float)), named)
    amplitude = 10.0 ** float(values["log10_h"] - values["log10_fgw"]) / (2 * np.pi)
    delay = DELAY(np.float32(position), values)
    assert delay.dtype == np.float32
    assert np.abs(delay - exact).max() < 1e-3 * max(amplitude, np.abs(exact).max())


def test_the_vector_sine_is_as_accurate_as_its_argument():
    x = np.float32(np.linspace(-1, 1, 20_001) ** 3 * 2000)
    for found, exact in zip(jax.jit(sincos)(x), (np.sin, np.cos), strict=True):
        assert (np.abs(found - exact(x.astype(float))) < 1e-6 + 1.2e-7 * np.abs(x)).all()


def test_a_source_behind_a_pulsar_at_a_pole_has_finite_gradients():
    values = {name: np.float32(high) for name, (_, high) in BOX.items()}
    gradient = jax.grad(lambda values: DELAY(np.float32([0, 0, 1]), values).sum())(values)
    assert np.isfinite(list(gradient.values())).all()


@given(st.floats(2, 30), st.floats(-9, np.log10(4e-7)), st.floats(0, 1), st.floats(0, 7))
def test_the_extended_basis_holds_any_sinusoid_in_its_band(years, log10_band, share, phase):
    window = Window(EPOCH, years * YEAR, 10**log10_band)
    times = np.append(EPOCH + np.linspace(0, window.span, 300), window.nodes[len(window.nodes) // 2] + [0, 1, 100])
    at_nodes, exact = (np.sin(2 * np.pi * share * window.band * t + phase) for t in (window.nodes, times))
    np.testing.assert_allclose(window.interpolation(times) @ at_nodes, exact, rtol=0, atol=3e-6)


def test_the_simulator_injects_a_binary():
    noise, binary = [pta.red_noise(frequencies=2)], pta.continuous_wave(log10_h=pta.uniform(-14, -13))
    quiet, loud = (pta.simulate(3, terms, pulsars=2, values={}) for terms in (noise, [*noise, binary]))
    for before, after in zip(quiet.pulsars, loud.pulsars, strict=True):
        expected = waveforms.binary(after, loud.truth)
        np.testing.assert_allclose(after.residuals - before.residuals, expected, rtol=0, atol=1e-6 * np.ptp(expected))
    with pytest.raises(pta.InputError, match="merges"):
        pta.simulate(0, [*noise, binary], pulsars=2, values={"cw_log10_fgw": -7, "cw_log10_mc": 10})
