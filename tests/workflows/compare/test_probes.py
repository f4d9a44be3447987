"""The likelihood with probes in place of its determinant, against dense calculations."""

from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.integrate import simpson

import ptadensity as pta
import samplers
from ptadensity.workflows.compare import likelihoods
from ptadensity.workflows.compare.bridges import estimate
from ptadensity.workflows.compare.evaluation import Points
from tests import dense

TRUTH = {"gw_log10_A": -13.8, "gw_gamma": 4}
PULSARS = pta.simulate(3, [pta.common_process(frequencies=3)], values=TRUTH, pulsars=9, cadence_days=200).pulsars
SPAN = dense.array_span(PULSARS)
QUIET = [pta.red_noise(pta.power_law(log10_A=-18, gamma=4), frequencies=1)]


def common(name, orf, frequencies, gamma=4):
    spectrum = pta.power_law(log10_A=pta.uniform(-18, -11), gamma=gamma)
    return pta.common_process(spectrum, orf=orf, frequencies=frequencies, name=name)


def covariance(matrix, frequencies, log10_A, gamma=4):
    basis = dense.block_diag(*(dense.basis(pulsar, SPAN, frequencies) for pulsar in PULSARS))
    return basis @ np.kron(matrix, np.diag(dense.power_law(log10_A, gamma, SPAN, frequencies))) @ basis.T


def repeated(model, values, count):
    return Points(jax.tree.map(lambda x: np.full((count, *x.shape), x, model.dtype), model.from_named(values)), count)


@pytest.fixture
def always_probes(monkeypatch):
    """In arrays this small, a factorization would cost less."""
    monkeypatch.setattr(likelihoods, "SLOWNESS", 0)


def test_a_bridge_over_the_probes_alone_gives_the_likelihood():
    """With one probe, two patterns of many modes, and a monopole and a dipole that are integrated out first."""
    positions = np.array([pulsar.position for pulsar in PULSARS])
    clustered = np.exp(positions @ positions.T - 1) + 0.05 * np.eye(len(PULSARS))
    patterns = {
        "gw": ("hd", dense.correlations(PULSARS, dense.hellings_downs), 2),
        "clustered": (clustered, clustered, 3),
        "clock": ("monopole", 1 + 1e-5 * np.eye(len(PULSARS)), 3),
        "orbit": ("dipole", positions @ positions.T + 1e-5 * np.eye(len(PULSARS)), 1),
    }
    model = pta.build_model(PULSARS, [common(name, orf, count) for name, (orf, _, count) in patterns.items()])
    for amplitudes in ([-14, -13.8, -14.3, -14], [-13.3, -17, -12.5, -18], [-18, -18, -18, -18]):
        values = {f"{name}_log10_A": x for name, x in zip(patterns, amplitudes, strict=True)}
        parts = [covariance(*pattern[1:], x) for pattern, x in zip(patterns.values(), amplitudes, strict=True)]
        expected = dense.log_ratio(PULSARS, sum(parts)) - model.marginal_offset
        found, _ = likelihoods.with_probes(jax.random.key(0), model.density, 1, repeated(model, values, 3000), False)
        bridged = samplers.bridge(found.as_own[:1500], found.as_other[1500:])
        assert bridged.error < 0.02
        assert bridged.log_ratio == pytest.approx(expected, abs=3.5 * bridged.error + 1e-3)


def test_probes_in_float64_with_a_sampled_pattern_and_sampled_white_noise():
    parts = [pta.white_noise(equad="off", ecorr="off"), common("gw", pta.binned_orf([0, 60, 180]), 2)]
    with jax.enable_x64():
        model = pta.build_model([replace(pulsar, noise={}) for pulsar in PULSARS[:4]], parts, dtype=np.float64)
        values = {name: 1.1 if name.endswith("efac") else 0.2 for name in model.priors} | {"gw_log10_A": -13.5}
        points = repeated(model, values, 1000)
        found, _ = likelihoods.with_probes(jax.random.key(0), model.density, 2, points, False)
        expected = float(model.offset_marginal(*model.from_named(values)))
    bridged = samplers.bridge(found.as_own[:500], found.as_other[500:])
    assert bridged.error < 0.01
    assert bridged.log_ratio == pytest.approx(expected, abs=3.5 * bridged.error + 1e-4)


def test_bayes_factors_with_probes_scatter_about_the_quadrature_by_their_errors(always_probes):
    grid = np.linspace(-18, -11, 2801)
    curves = {orf: dense.common_only(PULSARS, grid, 4, 3, orf) for orf in ("hd", "curn")}
    weights = {orf: np.exp(curve - curves["hd"].max()) for orf, curve in curves.items()}
    expected = np.log(simpson(weights["hd"]) / simpson(weights["curn"]))
    models = {orf: pta.build_model(PULSARS, [common("gw", orf, 3)]) for orf in curves}

    def run(orf, random):
        draws = random.choice(np.float32(grid), (1, 200), p=weights[orf] / weights[orf].sum())
        named = {"eta": {"gw_log10_A": draws}, "theta": {}}
        return models[orf], SimpleNamespace(draws=named, statistics={"lp": draws}, log_evidence=None)

    random = np.random.default_rng(0)
    found = [estimate(jax.random.key(i), [run("hd", random), run("curn", random)], False) for i in range(30)]
    assert {each.method for each in found} == {"bridge between the models"}
    scores = np.array([(each.log_ratio - expected) / each.error for each in found])
    assert abs(scores.mean()) < 3 / np.sqrt(len(scores))
    assert 0.6 < scores.std() < 1.4


def test_a_point_that_the_probes_cannot_solve_is_factored(always_probes):
    """A nearly singular pattern puts no useful bound on the latents' precision, once its process is very loud."""
    pulsars = pta.simulate(0, QUIET, pulsars=20, cadence_days=200).pulsars
    modes, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))
    matrix = modes * np.geomspace(1e-4, 5, 20) @ modes.T
    model = pta.build_model(pulsars, [common("gw", (matrix + matrix.T) / 2, 3)])
    own, other = (repeated(model, {"gw_log10_A": x}, 2) for x in (-16, -12))
    probed, _ = likelihoods.with_probes(jax.random.key(0), model.density, likelihoods.LEAST_PROBES, other, False)
    assert np.isnan(probed.as_other).all()
    found = likelihoods.log_likelihoods(jax.random.key(0), model, own, other, False)
    for values, log10_A in zip(found, (-16, -12), strict=True):
        np.testing.assert_allclose(values, model.offset_marginal({"gw_log10_A": log10_A}, {}), atol=5e-3)


@pytest.mark.parametrize(("pulsars", "orf"), [(5, "hd"), (60, "curn"), (60, "dipole")])
def test_few_latents_are_factored(pulsars, orf):
    model = pta.build_model(pta.simulate(0, QUIET, pulsars=pulsars, cadence_days=200).pulsars, [common("gw", orf, 5)])
    assert likelihoods.probe_count(None, model.density, None) == 0
