"""Blocked sweeps against closed forms and quadrature."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from scipy import special, stats

import samplers
from samplers.sweeping.mixtures import draw_from, fit_mixture
from samplers.sweeping.proposals import FRESH, propose
from samplers.sweeping.warmup import windows_of
from tests.samplers.blocked import HIERARCHY, hierarchy_on_a_grid


@pytest.mark.parametrize(("warmup", "idle"), [(None, 0), (0, 0), (None, 1)])
def test_a_hierarchy_with_latents_modes_and_regions(warmup, idle):
    """With no warm-up every proposal is poor, and the draws must be as exact. An idle coordinate brings tempering."""
    blocks = SimpleNamespace(**vars(HIERARCHY) | {"own": np.pad(HIERARCHY.own, ((0, 0), (0, idle)))})
    result = samplers.sweeps(jax.random.key(0), blocks, chains=2, warmup=warmup, min_draws=2000, progress=False)
    assert result.converged
    points, weights = hierarchy_on_a_grid()
    mean = weights @ points
    width = np.sqrt(weights @ (points - mean) ** 2)
    shared, errors = result.draws["shared"].reshape(-1, 2), result.ess_bulk["shared"] ** -0.5
    np.testing.assert_array_less(abs(shared.mean(axis=0) - mean) / width, 3.5 * errors)
    np.testing.assert_array_less(abs(shared.std(axis=0) / width - 1), 3.5 * errors)
    bimodal = slice(1, 3 * (2 + idle), 2 + idle)
    modes = result.draws["own"][:, :, bimodal] > 0
    assert modes.mean() == pytest.approx(0.75, abs=3.5 * 0.43 / np.sqrt(result.ess_bulk["own"][bimodal].sum()))
    if warmup is None:
        loud = weights @ special.expit(4 * points[:, 1])
        assert result.regions[0].sampled == pytest.approx(loud, abs=3.5 * result.regions[0].error)
    if warmup is None and not idle:  # the survey comes before any heating
        assert result.regions[0].fitted == pytest.approx(loud, abs=0.3)


def test_many_short_vectorized_chains():
    result = samplers.sweeps(jax.random.key(0), HIERARCHY, chains=64, chain_method="vectorized", progress=False)
    assert (result.converged, result.superchains) == (True, 8)
    assert 50 <= result.statistics["lp"].shape[1] < 200
    assert 512 < len(result.positions["shared"]) == len(result.lp_of_positions) <= 1024
    points, weights = hierarchy_on_a_grid()
    mean = weights @ points
    width = np.sqrt(weights @ (points - mean) ** 2)
    shared, errors = result.draws["shared"].reshape(-1, 2), result.ess_bulk["shared"] ** -0.5
    np.testing.assert_array_less(abs(shared.mean(axis=0) - mean) / width, 3.5 * errors)
    np.testing.assert_array_less(abs(shared.std(axis=0) / width - 1), 3.5 * errors)
    loud = weights @ special.expit(4 * points[:, 1])
    assert result.regions[0].sampled == pytest.approx(loud, abs=3.5 * result.regions[0].error)


def test_the_log_density_of_each_draw_is_reported():
    result = samplers.sweeps(jax.random.key(0), HIERARCHY, chains=2, warmup=10, max_draws=3, progress=False)
    own, shared, latent = (result.draws[name][1, 2] for name in ("own", "shared", "latent"))
    terms = HIERARCHY.log_terms(HIERARCHY.summarize(np.append(own, 0).reshape(4, 2)), HIERARCHY.prepare(shared, latent))
    expected = terms.sum() - sum(np.sum(each**2) for each in (own, shared, latent)) / 2
    assert result.statistics["lp"][1, 2] == pytest.approx(float(expected), abs=1e-3)
    assert own.dtype == np.float32
    assert not jax.enable_x64.value


def test_a_minor_mode_gets_its_mass_and_holds_no_chain():
    """Each block has 1% of its mass in a thin arm, as when a pulsar's red and DM noise trade places."""
    centres, widths = np.array([[0, 0, 0, 0], [0.1, 0.1, 0.7, 0]]), np.array([[0.05] * 4, [0.03, 0.03, 0.3, 0.05]])

    def log_parts(own):
        return np.log([0.99, 0.01]) + jax.scipy.stats.norm.logpdf(own[..., None, :], centres, widths).sum(axis=-1)

    def log_terms(own, shared):
        return jax.nn.logsumexp(log_parts(own), axis=1) + jnp.sum(own**2, axis=1) / 2

    blocks = SimpleNamespace(own=np.tile([0, 0, 1, 1], (20, 1)), shared=np.zeros(0, int), log_terms=log_terms)
    result = samplers.sweeps(jax.random.key(0), blocks, chains=2, min_draws=1500, max_draws=1500, progress=False)
    assert result.converged
    in_arm = special.softmax(np.asarray(log_parts(result.draws["own"].reshape(-1, 20, 4))), axis=2)[:, :, 1]
    assert in_arm.mean() == pytest.approx(0.01, rel=0.2)
    assert np.sum(in_arm[1:] * in_arm[:-1]) / in_arm.sum() < 0.5  # the chance of being there again at the next draw


def test_where_a_term_is_nan_is_outside_the_density():
    """The NumPy array is one that JAX has already seen with x64 off, which it cannot then take with x64 on."""
    edges = np.array([0.0, 1.0])
    terms = jax.jit(lambda own, shared: 0 * jnp.log(own[:, 0] - edges))
    terms(jnp.ones((2, 1)), jnp.ones(0))
    blocks = SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), log_terms=terms)
    result = samplers.sweeps(jax.random.key(0), blocks, keep=lambda x: x["own"][:, 0], min_draws=1000, progress=False)
    assert result.converged
    for draws, edge in zip(result.draws.reshape(-1, 2).T, edges, strict=True):
        assert stats.kstest(draws, stats.truncnorm(edge, np.inf).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"own": np.zeros(2, int)}, "own must be a 2-dimensional"),
        ({"shared": np.array([0.5])}, "integer labels"),
        ({"log_terms": lambda own, shared: own.sum()}, "one value for each block"),
    ],
)
def test_a_wrong_declaration_is_named(changes, message):
    good = {"own": np.zeros((2, 1), int), "shared": np.zeros(1, int), "log_terms": lambda own, shared: own[:, 0]}
    with pytest.raises(ValueError, match=message):
        samplers.sweeps(jax.random.key(0), SimpleNamespace(**good | changes), progress=False)


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2, 40, 400]))
def test_a_fitted_mixture_is_the_density_of_its_draws(seed, count):
    """Whatever it is fitted to: one draw, or a block that has not moved."""
    random = np.random.default_rng(seed)
    used = np.array([[True, True], [True, False], [True, True]])
    draws = random.standard_t(3, (count, 3, 2)) * [[1, 0.01], [2, 0], [0, 0]] + random.normal(size=(3, 2)) * used
    mixture = fit_mixture(draws, random.uniform(0.1, 1, count), used, 1e-4)
    np.testing.assert_allclose(mixture.weights.sum(axis=1), 1)
    points = draw_from(mixture, used, random, 1)[0]
    with jax.enable_x64():
        found = np.asarray(mixture.log_ratio(points))
    for block, own in enumerate(used):
        x, means, roots = points[block, own], mixture.means[block][:, own], mixture.roots[block][:, own]
        parts = [
            stats.multivariate_normal(mean, root @ root.T).logpdf(x) for mean, root in zip(means, roots, strict=True)
        ]
        expected = stats.norm.logpdf(x).sum() - special.logsumexp(parts, b=mixture.weights[block])
        assert found[block] == pytest.approx(expected, abs=1e-6)


def test_fresh_trials_follow_the_mixture():
    random = np.random.default_rng(0)
    draws = np.concatenate([random.normal(-2, 0.1, 100), random.normal(1, 0.5, 300)])[:, None, None]
    one = fit_mixture(random.permutation(draws), np.ones(400), np.ones((1, 1), bool), 1e-4)
    many, zeros = jax.tree.map(lambda array: array.repeat(4000, axis=0), one), np.zeros((4000, 1))
    normals, uniforms = random.normal(size=zeros.shape), random.uniform(size=(4, 4000))
    trials, _ = jax.jit(propose)(many, zeros.astype(int), np.eye(3)[FRESH], zeros, normals, uniforms)
    law = stats.norm(one.means[0, :, 0], one.roots[0, :, 0, 0])
    assert stats.kstest(trials[:, 0], lambda x: law.cdf(x[:, None]) @ one.weights[0]).pvalue > 0.01
    assert np.mean(trials < -1) == pytest.approx(0.25, abs=0.04)


@given(st.integers(0, 2000), st.integers(1, 12), st.booleans())
def test_the_windows_fill_any_warm_up(length, regions, is_tempered):
    windows = windows_of(length, regions, is_tempered)
    assert [index for window in windows for index in range(window.start, window.end)] == list(range(length))
    confined = [window.region for window in windows if window.region >= 0]
    assert confined in ([], np.repeat(np.arange(regions), 2).tolist())


@pytest.mark.parametrize(("outside", "is_counted"), [(np.nan, True), (-np.inf, False)])
def test_terms_that_fail_are_counted(outside, is_counted):
    def log_terms(outside, own, shared):
        return jnp.where(own[:, 0] > 1, outside, 0.0)

    terms = Partial(log_terms, np.float32(outside))
    blocks = SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), log_terms=terms)
    result = samplers.sweeps(jax.random.key(0), blocks, chains=2, warmup=60, progress=False)
    failed = result.statistics["failed_terms"].sum()
    assert result.draws["own"].max() <= 1 and (failed > 0) == is_counted
    assert [problem.startswith(f"{failed} of the tries") for problem in result.problems] == [True] * is_counted
