"""Other skies and other gravity, against sums over the sky that share no code with the package's."""

import json
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sph_harm_y

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.parts.sphere import pixel_centres
from tests import dense
from tests.arrays import awkward_array
from tests.test_package import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

# A Fibonacci lattice of the directions towards the sources.
HEIGHTS, TURNS = (np.arange(40_000) + 0.5) / 20_000 - 1, np.pi * (3 - np.sqrt(5)) * np.arange(40_000)
SOURCES = np.column_stack([np.sqrt(1 - HEIGHTS**2) * np.cos(TURNS), np.sqrt(1 - HEIGHTS**2) * np.sin(TURNS), HEIGHTS])
PULSARS = awkward_array(4)
SPECTRUM = pta.power_law(log10_A=-13.3, gamma=4)


def real_harmonics(lmax, directions):
    polar, azimuth = np.arccos(directions[:, 2]), np.arctan2(directions[:, 1], directions[:, 0])
    found = {(n, m): sph_harm_y(n, abs(m), polar, azimuth) for n in range(lmax + 1) for m in range(-n, n + 1)}
    return np.column_stack([(y.imag if m < 0 else y.real) * np.sqrt(2 if m else 1) for (_, m), y in found.items()])


def correlations_of(power):
    """From the antenna patterns in their usual form, for waves that travel along k."""
    k, positions = -SOURCES, np.array([pulsar.position for pulsar in PULSARS])
    u = np.cross(k, [0.3, 0.5, 0.7])
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    along_u, along_v, along_k = (each @ positions.T for each in (u, np.cross(k, u), k))
    patterns = np.array([(along_u**2 - along_v**2) / 2, along_u * along_v]) / (1 + along_k)
    return 1.5 * np.einsum("k,pka,pkb->ab", power, patterns, patterns) / len(k) * (1 + np.eye(len(positions)))


def power_of(basis, x):
    if basis == "harmonics":
        return real_harmonics(2, -SOURCES) @ np.append(np.sqrt(4 * np.pi), x)
    if basis == "square_root":
        power = (real_harmonics(1, -SOURCES) @ np.append(1, x)) ** 2
        return power / power.mean()
    # Beyond a height of 2/3, HEALPix's polar pixels fill their quarters of longitude. They narrow to the equator.
    height, across = -SOURCES[:, 2], np.arctan2(-SOURCES[:, 1], -SOURCES[:, 0]) / (np.pi / 2) % 4
    is_polar = np.abs(across % 1 - 0.5) < 0.75 * np.abs(height)
    pixels = np.where(is_polar, np.floor(across) + 8 * (height < 0), 4 + np.round(across) % 4).astype(int)
    return (10**x / np.mean(10**x))[pixels]


@pytest.mark.parametrize(("basis", "size"), [("harmonics", 8), ("square_root", 3), ("pixels", 12)])
@jax.enable_x64()
def test_the_likelihood_the_map_and_the_multipoles(basis, size):
    background = pta.common_process(SPECTRUM, orf=pta.anisotropic_orf(basis), frequencies=2)
    model = pickle.loads(pickle.dumps(pta.build_model(PULSARS, [background], dtype=np.float64)))
    x = 0.35 * np.random.default_rng(0).normal(size=size)
    named, power = dict(zip(model.priors, x, strict=True)), power_of(basis, x)
    span = dense.array_span(PULSARS)
    matrix = dense.block_diag(*(dense.basis(pulsar, span, 2) for pulsar in PULSARS))
    phi = np.kron(correlations_of(power), np.diag(dense.power_law(-13.3, 4, span, 2)))
    found = float(model.log_marginal_likelihood(*model.from_named(named)))
    assert found == pytest.approx(dense.log_ratio(PULSARS, matrix @ phi @ matrix.T), abs=0.01)

    sky = pta.sky_power(model, {name: [value] for name, value in named.items()})
    assert np.mean(np.abs(sky.at(SOURCES[::7])[0] - power[::7]) < 1e-3) > 0.98  # but for the edges of pixels
    squares = (4 * np.pi * power @ real_harmonics(2, SOURCES) / len(power)) ** 2
    assert sky.multipoles[0] == pytest.approx(
        np.array([squares[1:4].mean(), squares[4:].mean()]) / squares[0], rel=0.02
    )
    assert pta.plots.background_map(sky, model).axes


def test_the_harmonics_prior_is_uniform_where_the_power_is_positive():
    background = pta.common_process(SPECTRUM, orf=pta.anisotropic_orf(lmax=1), frequencies=2)
    sky = pta.sky_power(model := pta.build_model(PULSARS, [background]), dict.fromkeys(model.priors, np.zeros(1)))
    # The c_1m then fill a ball of radius sqrt(4 pi / 3), on whose surface C_1 / C_0 is 1/9.
    assert sky.prior_limits == pytest.approx([0.95 ** (2 / 3) / 9], rel=0.02)
    volume = 4 * np.pi / 3 * (4 * np.pi / 3) ** 1.5
    assert model.log_prior({"gw_clm": np.array([1, 1, 1.4])}, {}) == pytest.approx(-np.log(volume), abs=0.02)
    assert model.log_prior({"gw_clm": np.array([1, 1, 1.55])}, {}) == -np.inf


@given(st.lists(st.floats(-5, 5), min_size=8, max_size=8))
def test_a_square_root_gives_a_positive_power_with_a_mean_of_one(x):
    pattern = pta.anisotropic_orf("square_root", lmax=4)
    power = 1 + pattern.shapes(pixel_centres(8)) @ pattern.weights(np.array(x))
    assert power.min() > -1e-9 and power.mean() == pytest.approx(1, abs=0.01)


def test_a_fixed_sky_is_by_the_direction_of_the_sources():
    def hot_spot(sources):
        return np.exp(3 * sources @ PULSARS[0].position)

    found = pta.sky_orf(hot_spot)(np.array([pulsar.position for pulsar in PULSARS]))
    np.testing.assert_allclose(found, correlations_of(hot_spot(SOURCES) / hot_spot(SOURCES).mean()), atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"basis": "square_root", "lmax": 3}, "twice"), ({"nside": 2}, "lmax, not nside"), ({"basis": "pixel"}, "pixels")],
)
def test_refusals(options, message):
    with pytest.raises(pta.InputError, match=message):
        pta.anisotropic_orf(**options)


@pytest.mark.parametrize("case", ["anisotropy", "scalar_transverse", "dropout"])
def test_enterprises_likelihoods(shared, tmp_path, capsys, case):
    reference = json.loads((shared / "reference/enterprise_noise_models.json").read_text())[case]
    (tmp_path / "points.json").write_text(json.dumps(reference["points"]))
    words = ["--config", ROOT / f"examples/reference/{case}.toml", "--params", tmp_path / "points.json"]
    assert main([str(x) for x in ("loglike", shared / "data/ng15", *words)]) == 0
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(np.diff(found), np.diff(reference["log_likelihood"]), atol=0.01)
