"""The jumps must leave the posterior as it is, and the search must find a source from a blind start."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.moves.jumps import search
from ptadensity.moves.jumps.nested import climb_levels
from ptadensity.parts.waveforms.signals import EPOCH
from ptadensity.workflows.run.results.signals import separate_modes
from tests.arrays import awkward_array, write_folder
from tests.commands import FILES

BACKGROUND = pta.common_process(pta.power_law(log10_A=-14.0, gamma=4.0), frequencies=3)


def search_poorly(monkeypatch, moves):
    """That may slow the jumps, but must not bias them."""
    for name, value in {"MOVES": moves, "CLOUD": 96, "FAINTEST": np.inf}.items():
        monkeypatch.setattr(search, name, value)


def weighted_moments(prior, log_weights):
    prior, weights = np.asarray(prior), np.asarray(jax.nn.softmax(log_weights))
    mean = weights @ prior
    width = np.sqrt(weights @ (prior - mean) ** 2)
    assert 1 / np.sum(weights**2) > 2000
    assert np.max(np.abs(mean - prior.mean(axis=0)) / width) > 0.5  # the data matter
    return mean, width


@jax.enable_x64()
@pytest.mark.long
def test_jumps_alone_sample_a_binary_that_the_background_could_stand_in_for(monkeypatch):
    """With the noise fixed, the standardized form's jumps are a sampler. Importance sampling gives the exact answer."""
    search_poorly(monkeypatch, moves=2)
    binary = pta.continuous_wave(
        log10_h=pta.uniform_amplitude(-15, -13.8), log10_fgw=pta.uniform(-8.3, -8.1), log10_mc=9.5, cos_inc=0.8
    )
    values = {"cw_log10_h": -14.05, "cw_log10_fgw": -8.2, "cw_cos_gwtheta": 0.3, "cw_gwphi": 0.1}
    array = pta.simulate(1, [BACKGROUND, binary], values=values, pulsars=4, years=10, cadence_days=100)
    model = pta.build_model(array.pulsars, [BACKGROUND, binary], form="standardized")

    def features(theta):
        angles = [theta["cw_gwphi"], theta["cw_phase0"] + 2 * theta["cw_psi"], *(2 * theta["cw_p_phase"])]
        plain = [theta["cw_log10_h"], theta["cw_log10_fgw"], theta["cw_cos_gwtheta"], *theta["distance"]]
        return jax.numpy.stack([*plain, theta["cw_psi"], *map(jax.numpy.cos, angles), *map(jax.numpy.sin, angles)])

    def weigh(key):
        theta = model.sample_prior(key)[2]
        return features(theta), model.log_marginal_likelihood({}, theta)

    def step(position, key):
        position = model.jump(key, position)[0]
        return position, features(model.constrain(position)[2])

    keys = jax.random.split(jax.random.key(0), 150_000)
    mean, width = weighted_moments(*jax.lax.map(weigh, keys))
    draws = np.asarray(jax.lax.scan(step, model.initial_position(keys[0]), keys[:1500])[1])
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / width, 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=0) / width, 1, atol=0.1)


@jax.enable_x64()
def test_collapsed_jumps_move_the_latents_along_with_two_binaries(monkeypatch):
    """z is normal given theta. Exact draws of it and jumps make a sampler, and a jump must leave it such a draw."""
    search_poorly(monkeypatch, moves=1)
    fixed = {"log10_h": pta.uniform_amplitude(-15, -14.05), "log10_mc": 9.5, "cos_inc": 0.8, "cos_gwtheta": 0.3}
    terms = [
        BACKGROUND,
        pta.continuous_wave(**fixed, log10_fgw=-8.2, name="one"),
        pta.continuous_wave(**fixed, log10_fgw=-8.15, name="two", pulsar_term=False),
    ]
    values = {"one_log10_h": -14.2, "two_log10_h": -14.2}
    model = pta.build_model(pta.simulate(1, terms, values=values, pulsars=4, years=10, cadence_days=100).pulsars, terms)
    start = model.initial_position(jax.random.key(0))
    zero, unravel = ravel_pytree(jax.tree.map(np.zeros_like, start["z"]))
    slope = jax.grad(lambda z, position: model.unconstrained_logdensity(position | {"z": unravel(z)}))
    root = np.linalg.inv(np.linalg.cholesky(-jax.jit(jax.jacfwd(slope))(zero, start))).T

    def features(theta):
        angles = [theta[f"{name}_{angle}"] for name in ("one", "two") for angle in ("gwphi", "phase0")]
        plain = [theta["one_log10_h"], theta["two_log10_h"], *theta["distance"]]
        return jax.numpy.stack([*plain, *map(jax.numpy.cos, angles), *map(jax.numpy.sin, angles)])

    def weigh(key):
        theta = model.sample_prior(key)[2]
        return features(theta), model.log_marginal_likelihood({}, theta)

    def step(state, keys):
        position, white = state
        z = ravel_pytree(position["z"])[0] + root @ (white + jax.random.normal(keys[0], zero.shape))
        position = model.jump(keys[1], position | {"z": unravel(z)})[0]
        white = root.T @ slope(ravel_pytree(position["z"])[0], position)
        return (position, white), (features(model.constrain(position)[2]), white)

    keys = jax.random.split(jax.random.key(0), 120_000)
    mean, width = weighted_moments(*jax.lax.map(weigh, keys))
    draws, white = (np.asarray(x[10:]) for x in jax.lax.scan(step, (start, zero), keys[:3000].reshape(-1, 2))[1])
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / width, 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=0) / width, 1, atol=0.1)
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.1)
    np.testing.assert_allclose(white.std(axis=0), 1, atol=0.07)


def test_level_sets_weigh_a_narrow_peak_against_a_plateau():
    """The peak holds three quarters of the mass, in a millionth of the prior."""
    random = np.random.default_rng(0)

    def log_likelihood(x):
        return np.logaddexp(0, np.log(3) + np.sum(stats.norm.logpdf(x, 0.5, 0.01) - stats.norm.logpdf(x), axis=1))

    def move(level, walkers, survivors):
        points, values = walkers
        for _ in range(20):
            first, second = survivors[0][random.integers(len(survivors[0]), size=(2, len(points)))]
            trials = points + 0.6 * (first - second)
            ratios = np.sum(points**2 - trials**2, axis=1) / 2
            accept = (tilted(trials) >= survivors[1][-1]) & (-random.exponential(size=len(points)) < ratios)
            points, values = np.where(accept[:, None], trials, points), np.where(accept, tilted(trials), values)
        return points, values

    def tilted(x):
        return log_likelihood(x) - 1e-3 * np.sum((x - 0.5) ** 2, axis=1)

    draws = random.normal(size=(3000, 3))
    _, values, volumes = climb_levels((draws, tilted(draws)), move)
    assert np.logaddexp.reduce(volumes) == pytest.approx(0, abs=1e-9)
    assert np.logaddexp.reduce(volumes + values) == pytest.approx(np.log(4), abs=0.5)


def test_the_cloud_covers_a_peak_that_holds_little_mass_at_the_fitted_noise():
    """The residuals are two sinusoids alone, of which one wave can take either. Their ln L are about 13 and 5."""

    def wave(times, pulsar, cycles, size):
        return 1e-7 * size * jax.numpy.sin(2 * np.pi * cycles * times / 3e8)

    quiet = pta.simulate(0, pulsars=2, years=10, cadence_days=36, uncertainty=1e-7).pulsars
    pulsars = [
        replace(p, residuals=np.asarray(wave(p.toas - EPOCH, p, 5, 0.5) + wave(p.toas - EPOCH, p, 12, 0.31), float))
        for p in quiet
    ]
    sought = pta.custom_signal(wave, {"cycles": pta.uniform(3, 15), "size": pta.uniform(0, 1)}, name="s")
    noise = pta.red_noise(pta.power_law(log10_A=pta.uniform(-18, -15), gamma=4), frequencies=8)
    (cloud,) = search.search(pta.build_model(pulsars, [noise, sought]).density).clouds
    cycles = 3 + 12 * stats.norm.cdf(cloud.points[:, 0])
    assert np.mean(abs(cycles - 5) < 0.3) > 0.3
    assert np.mean(abs(cycles - 12) < 0.3) > 0.1


@pytest.mark.long
def test_a_blind_run_finds_a_binary_that_lies_across_zero_right_ascension(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MOVES", 4)
    truth = {"cw_log10_h": -13.4, "cw_log10_fgw": -7.8, "cw_cos_gwtheta": 0.3, "cw_gwphi": 0.0}
    terms = [BACKGROUND, pta.continuous_wave(pulsar_term=False, log10_mc=8, cos_inc=0.2)]
    write_folder(pta.simulate(2, terms, values=truth, pulsars=8, years=8).pulsars, tmp_path / "data")
    (tmp_path / "model.toml").write_text(
        "[common.gw]\nfrequencies = 3\ngamma = 4\n[signal.cw]\npulsar_term = false\nlog10_mc = 8\ncos_inc = 0.2\n"
    )
    arguments = ["run", tmp_path / "data", "--config", tmp_path / "model.toml", "--out", (out := tmp_path / "out")]
    assert main([*map(str, arguments), "--max-draws", "120", "--warmup", "90", "--chains", "2"]) == 1
    more = ["sky.png", "strain_limits.png", "corner_cw.png"]
    assert sorted(path.name for path in out.iterdir()) == sorted([*FILES, *more])
    summary = json.loads((out / "summary.json").read_text())
    assert summary["signals"]["cw"]["prior_removed"] == 0
    assert summary["signals"]["cw"]["basis_error"] < 1e-4
    assert max(summary["folded_rhat"].values()) < 1.1
    chain = dict(zip((out / "pars.txt").read_text().split(), np.loadtxt(out / "chain_1.0.txt").T[:-4], strict=True))
    assert 0 < np.mean(chain["cw_gwphi"] > np.pi) < 1
    assert 0.35 < np.mean(chain["cw_psi"] > np.pi / 2) < 0.65
    chain["cw_gwphi"] = (chain["cw_gwphi"] + np.pi) % (2 * np.pi) - np.pi
    assert chain["cw_log10_fgw"].std() < 0.02
    for name, value in (truth | {"gw_log10_A": -14.0}).items():
        assert abs(np.median(chain[name]) - value) < 3.5 * chain[name].std(), name


def test_chains_in_different_modes_are_named():
    wave = pta.custom_signal(lambda times, pulsar, size: size + 0 * times, {"size": pta.uniform(0, 9)}, name="s")
    model = pta.build_model(awkward_array(1), [pta.red_noise(frequencies=1), wave])
    draws = {"s_size": np.array([[1.0, 1.0], [7.0, 7.0]])}
    assert "medians of s_size are 1.000, 7.000" in separate_modes(model, draws, {"s_size": 1.8})[0]
    assert separate_modes(model, draws, {"s_size": 1.05}) == []
