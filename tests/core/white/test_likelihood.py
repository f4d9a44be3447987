"""Sampled white noise against dense float64 calculations and enterprise."""

import json
import pickle
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import ptadensity as pta
from ptadensity.cli.main import main
from tests import ROOT, dense
from tests.arrays import awkward_pulsar, channelled_pulsar, wideband_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

# One of each kind of tile, and one whose white noise stays fixed.
PULSARS = [
    channelled_pulsar(0, "J0000+00"),
    awkward_pulsar(1, "J0001+00", epochs=14),
    wideband_pulsar(2, "J0002+00"),
    channelled_pulsar(3, "J0003+00", months=5),
]
RED, COMMON = 4, 2
WHITE = pta.white_noise(pulsars=["J0000+00", "J0002+00", "J0003+00"])
PARTS = [WHITE, pta.red_noise(frequencies=RED), pta.common_process(frequencies=COMMON)]
RANGES = {
    "efac": (0.5, 2.5),
    "equad": (-7.5, -6),
    "ecorr": (-7.5, -5.8),
    "dmequad": (-5, -3.5),
    "dmjump": (-1e-3, 1e-3),
}


@cache
def model_of(dtype=np.float32, form=None):
    with jax.enable_x64(dtype == np.float64):
        return pta.build_model(PULSARS, PARTS, dtype=dtype, form=form)


def named_point(model, seed):
    random = np.random.default_rng(seed)
    ranges = RANGES | {"log10_A": (-14.5, -13), "gamma": (1, 5)}
    return {name: random.uniform(*ranges[max(filter(name.endswith, ranges), key=len)]) for name in model.priors}


def dense_value(model, point, pulsars=PULSARS, mean=0.0):
    matrix, phi = dense.ng15_like(pulsars, model.from_named(point)[0], RED, COMMON)
    return dense.log_ratio_to_raw(pulsars, dict(PULSARS[1].noise) | point, matrix @ phi @ matrix.T, mean)


@given(st.integers(0, 10**6))
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 5e-3)])
def test_marginal_likelihood_is_the_dense_one(dtype, tolerance, seed):
    model = model_of(dtype)
    point = named_point(model, seed)
    with jax.enable_x64(dtype == np.float64):
        found = float(model.offset_marginal(*model.from_named(point))) + model.marginal_offset
    assert found == pytest.approx(dense_value(model, point), abs=tolerance)


@pytest.mark.parametrize("form", ["collapsed", "standardized"])
def test_the_density_integrates_to_the_dense_likelihood_with_its_jacobian(form):
    """It is normal in z, so a gradient and a Hessian give the integral."""
    model = model_of(np.float64, form)
    point = named_point(model, 1)
    with jax.enable_x64():
        z = jax.tree.map(np.zeros_like, model.transport.base["z"])
        flat, unravel = ravel_pytree(z)
        eta, theta = model.from_named(point)
        position = model.unconstrain(z, eta, theta)
        function = jax.jit(jax.value_and_grad(lambda x: model.unconstrained_logdensity(position | {"z": unravel(x)})))
        value, slope = function(flat)
        curvature = -np.array([function(unit)[1] - slope for unit in np.eye(len(flat))])
        value, slope, position = jax.device_get((value, slope, position))
    integral = value + slope @ np.linalg.solve(curvature, slope) / 2 - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
    # Under uniform priors, the coordinates are standard normal.
    normals = np.concatenate(list(position["eta"].values()), axis=None)
    log_prior = -np.sum(np.square(normals, dtype=float) + np.log(2 * np.pi)) / 2
    assert integral + model.log_offset == pytest.approx(dense_value(model, point) + log_prior, abs=1e-6)


@pytest.mark.optimized
def test_gradient_is_the_dense_one_and_all_is_finite_across_the_prior():
    """Without correlations there is no z, so that one program gives the density and the marginal likelihood."""
    pulsars = PULSARS[3:]
    model = pta.build_model(pulsars, [pta.white_noise(), PARTS[1]])
    function = jax.jit(jax.value_and_grad(lambda eta, model: model.logdensity({}, eta, {})))
    matrix = dense.basis(pulsars[0], np.ptp(pulsars[0].toas), RED)

    def exact(point):
        law = (point[f"J0003+00_red_noise_{name}"] for name in ("log10_A", "gamma"))
        covariance = matrix * dense.power_law(*law, np.ptp(pulsars[0].toas), RED) @ matrix.T
        return dense.log_ratio_to_raw(pulsars, point, covariance)

    point = named_point(model, 2)
    slopes = model.to_named(function(jax.tree.map(np.float32, model.from_named(point)[0]), model)[1], {})
    for name, value in point.items():
        ends = [exact(point | {name: value + step}) for step in (1e-4, -1e-4)]
        assert slopes[name] == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=2e-3, abs=0.01), name

    _, etas, _ = jax.device_get(jax.vmap(model.sample_prior)(jax.random.split(jax.random.key(0), 1000)))
    for i in range(1000):
        found = function({key: values[i] for key, values in etas.items()}, model)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def test_signals_and_other_residuals():
    dip = pta.exponential_dip("J0003+00", t0=54000.0, log10_tau=2.0, log10_Amp=pta.uniform(-7, -5))
    wave = pta.continuous_wave(
        log10_fgw=-8.0, log10_mc=9.0, cos_gwtheta=0.3, gwphi=1.0, cos_inc=0.2, psi=0.4, phase0=1.0, pulsar_term=False
    )
    truth = pta.simulate(
        0, [*PARTS, dip, wave], values=named_point(model_of(), 3) | {"cw_log10_h": -12.5}, pulsars=PULSARS
    )
    names = [pulsar.name for pulsar in PULSARS]
    mean = np.concatenate([truth.signals["cw"][n] + truth.signals[dip.name].get(n, 0) for n in names])
    model = pta.build_model(PULSARS, [*PARTS, dip, wave]).with_residuals(truth.pulsars)
    noise = {name: value for name, value in truth.truth.items() if name in model_of().priors}
    found = float(model.offset_marginal(*model.from_named(truth.truth))) + model.marginal_offset
    assert found == pytest.approx(dense_value(model_of(), noise, truth.pulsars, mean), abs=0.02)
    assert found > dense_value(model_of(), noise, truth.pulsars) + 3


def test_settings_and_selections():
    """A number, the dictionary and none; the other formula; terms by flag and by selection. With DM noise."""
    (pulsar,) = pulsars = PULSARS[:1]
    law = [make(pta.power_law(log10_A=-13.5, gamma=3), frequencies=RED) for make in (pta.red_noise, pta.dm_noise)]
    matrix = np.hstack([dense.basis(pulsar, np.ptp(pulsar.toas), RED, index) for index in (0, 2)])
    covariance = matrix * np.tile(dense.power_law(-13.5, 3, np.ptp(pulsar.toas), RED), 2) @ matrix.T

    def found(part, point):
        model = pta.build_model(pulsars, [part, *law])
        assert set(model.priors) == set(point)
        return pta.FlatPosterior(model).log_likelihood([point[name] for name in model.priors])

    ecorrs = {key: value for key, value in pulsar.noise.items() if key.endswith("ecorr")}
    equads = {f"J0000+00_{backend}_log10_tnequad": -6.2 - 0.1 * i for i, backend in enumerate(("low", "high", "rare"))}
    efacs = {key: 1.7 for key in pulsar.noise if key.endswith("efac")}
    part = pta.white_noise(efac=1.7, ecorr="dictionary", formula="tn")
    expected = dense.log_ratio_to_raw(pulsars, ecorrs | equads | efacs, covariance)
    assert found(part, equads) == pytest.approx(expected, abs=5e-3)

    # The dense calculation knows backends alone, so the bands become those.
    point = {"J0000+00_R800_efac": 1.3, "J0000+00_R1400_efac": 0.9, "J0000+00_R800_log10_ecorr": -6.1}
    expected = dense.log_ratio_to_raw([replace(pulsar, backends=pulsar.flags["fe"])], point, covariance)
    low = {"R800": pta.select_toas(radio_frequencies=(None, 1000))}
    assert found(pta.white_noise(equad=None, by="-fe", ecorr_by=low), point) == pytest.approx(expected, abs=5e-3)


def test_fixed_wideband_noise_is_the_dense_one():
    pulsars = PULSARS[2:3]
    span = np.ptp(pulsars[0].toas)
    matrix = dense.basis(pulsars[0], span, RED)
    covariance = matrix * dense.power_law(-13.2, 2, span, RED) @ matrix.T
    expected = dense.log_likelihood(pulsars, covariance) - dense.log_likelihood(pulsars)
    model = pta.build_model(pta.reduce(pulsars, PARTS[1:2]), PARTS[1:2])
    assert pta.FlatPosterior(model).log_likelihood([2, -13.2]) == pytest.approx(expected, abs=1e-3)


def test_it_pickles_and_unlike_pulsars_share_a_program():
    models = [
        pta.build_model([channelled_pulsar(i, "J1", months=m)], [pta.white_noise(), PARTS[1]])
        for i, m in enumerate((9, 30))
    ]
    assert jax.tree.structure(models[0]) == jax.tree.structure(models[1])
    assert jax.tree.map(np.shape, jax.tree.leaves(models[0])) == jax.tree.map(np.shape, jax.tree.leaves(models[1]))
    copy = pickle.loads(pickle.dumps(models[0]))
    assert copy.marginal_offset == models[0].marginal_offset
    assert all(map(np.array_equal, jax.tree.leaves(copy), jax.tree.leaves(models[0])))


@pytest.mark.parametrize(
    ("case", "data"), [("ng15_white", "ng15"), ("wideband", "originals/J1832-0836_ng12_wideband.feather")]
)
def test_enterprises_likelihoods(shared, tmp_path, capsys, case, data):
    reference = json.loads((shared / "reference/enterprise_noise_models.json").read_text())[case]
    (tmp_path / "points.json").write_text(json.dumps(reference["points"]))
    config = ROOT / f"examples/reference/{case}.toml"
    assert (
        main(
            ["loglike", str(shared / "data" / data), "--config", str(config), "--params", str(tmp_path / "points.json")]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(np.diff(found), np.diff(reference["log_likelihood"]), atol=1e-3)
