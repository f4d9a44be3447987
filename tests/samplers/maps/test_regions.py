"""Regions with a map each, on a mixture of normals whose parts no gradient step connects."""

import json
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.stats import norm

import samplers
from samplers.convergence.shares import shares_of
from samplers.maps.regions import log_memberships

KEY = jax.random.key(0)
CENTRES, WIDTHS = np.array([-4.0, 0.0, 4.0]), np.array([0.1, 0.3, 0.2])


def mixture(masses):
    def logdensity(x):
        return jax.nn.logsumexp(np.log(masses) + norm.logpdf(x, CENTRES[:, None], WIDTHS[:, None]).sum(axis=1))

    return logdensity


REGIONS = SimpleNamespace(
    names=("x is low", "x is middling", "x is high"),
    starts=[np.tile([centre, -1.0], (5, 1)) for centre in CENTRES],
    borders=lambda rough: CENTRES,
    blank_borders=np.zeros(3),
    log_membership=lambda centres, x: -2 * (x.mean() - centres) ** 2,
)


def transport(surrogate_masses, regions=REGIONS):
    return SimpleNamespace(
        base=np.zeros(5),
        parameters=REGIONS.starts[0],
        forward=lambda w, base: (w[:, 0] + jnp.exp(w[:, 1]) * base, w[:, 1]),
        inverse=lambda w, x: (x - w[:, 0]) * jnp.exp(-w[:, 1]),
        surrogate=mixture(surrogate_masses),
        finish=lambda w: w,
        regions=regions,
    )


def sampled_masses(result):
    return np.mean(abs(result.draws.mean(axis=-1)[..., None] - CENTRES) < 2, axis=(0, 1))


def mirror(key, x):
    """Between the outer parts, so a region must be drawn afresh where it lands."""
    scale = jnp.where(x.mean() < 0, 2.0, 0.5)
    return -jnp.sign(x.mean()) * 4 + scale * (x - jnp.sign(x.mean()) * 4), 5 * jnp.log(scale)


OPTIONS = {"fit_steps": 1000, "warmup": 100, "chains": 2, "progress": False}


@pytest.mark.parametrize("jump", [None, mirror])
def test_nuts_weighs_regions_by_the_density_and_not_by_the_surrogate(jump):
    masses = [0.7, 0.2, 0.1]
    result = samplers.nuts(KEY, mixture(masses), transport=transport([0.4, 0.4, 0.2]), jump=jump, **OPTIONS)
    assert (result.converged, result.problems) == (True, ())
    assert [share.fitted for share in result.regions] == pytest.approx([0.4, 0.4, 0.2], abs=0.01)
    for share, found, mass in zip(result.regions, sampled_masses(result), masses, strict=True):
        assert share.sampled == found == pytest.approx(mass, abs=3.5 * share.error)
        assert share.error < 0.06 * mass + 0.005
    np.testing.assert_allclose(result.statistics["lp"], jax.vmap(jax.vmap(mixture(masses)))(result.draws), atol=1e-3)


def test_vectorized_chains_weigh_them_too():
    masses, options = [0.7, 0.2, 0.1], OPTIONS | {"chains": 32, "chain_method": "vectorized", "min_draws": 200}
    result = samplers.nuts(KEY, mixture(masses), transport=transport([0.4, 0.4, 0.2]), jump=mirror, **options)
    assert (result.converged, result.problems, result.superchains) == (True, (), 8)
    for share, found, mass in zip(result.regions, sampled_masses(result), masses, strict=True):
        assert share.sampled == found == pytest.approx(mass, abs=3.5 * share.error)
    lowest = result.draws[result.draws.mean(axis=-1) < -2]
    assert lowest.std() == pytest.approx(WIDTHS[0], rel=0.03)
    assert np.ptp(result.statistics["n_steps"], axis=0).max() == 0
    np.testing.assert_allclose(result.lp_of_positions, jax.vmap(mixture(masses))(result.positions), atol=1e-3)


def test_a_region_without_mass_costs_no_switch():
    masses = [1.0, 1e-9, 1e-9]
    result = samplers.nuts(KEY, mixture(masses), transport=transport(masses), **OPTIONS)
    assert (result.converged, result.regions) == (True, ())
    assert result.gradient_evaluations["sampling"] == result.statistics["n_steps"].sum()


def test_chains_that_agree_but_lack_a_region_have_not_converged():
    result = samplers.nuts(
        KEY, mixture([0.5, 0.5, 1e-9]), transport=transport([0.4, 0.4, 0.2]), max_draws=1500, **OPTIONS
    )
    assert result.rhat.max() < 1.01
    assert not result.converged
    assert "may have missed the region where x is high, which holds about 20%" in result.problems[0]


def test_smc_and_vi_count_every_region():
    masses = np.array([7.0, 2.0, 1.0])
    result = samplers.smc(KEY, mixture(masses), transport=transport([0.4, 0.4, 0.2]), progress=False)
    assert result.log_evidence == pytest.approx(np.log(10), abs=3 * result.log_evidence_error)
    assert result.log_evidence_error < 0.03
    assert sampled_masses(result) == pytest.approx(masses / 10, abs=0.04)
    fit = samplers.vi(KEY, mixture(masses), transport=transport(masses), progress=False)
    assert fit.elbo == pytest.approx(np.log(10), abs=0.01)
    assert sampled_masses(fit) == pytest.approx(masses / 10, abs=0.025)


def test_smc_corrects_its_integral_where_jumps_find_what_the_fit_lacks():
    def sometimes(key, x):
        moved, hastings = mirror(key, x)
        go = jax.random.bernoulli(key)
        return jnp.where(go, moved, x), jnp.where(go, hastings, 0)

    masses = [0.6, 1e-9, 0.4]
    result = samplers.smc(KEY, mixture(masses), transport=transport(masses, None), jump=sometimes, progress=False)
    assert result.log_evidence == pytest.approx(0, abs=0.1)  # the fit alone gives ln 0.6
    assert "the fit missed part of the posterior" in result.problems[0]


def test_a_run_with_regions_resumes_to_the_same_draws(tmp_path):
    masses = [0.5, 0.3, 0.2]
    options = OPTIONS | {"transport": transport(masses)}
    whole = samplers.nuts(KEY, mixture(masses), max_draws=60, **options)
    for cap in (20, 60):
        resumed = samplers.nuts(
            KEY, mixture(masses), max_draws=cap, checkpoint=samplers.Checkpoint(tmp_path / "state.npz"), **options
        )
    np.testing.assert_array_equal(resumed.draws, whole.draws)


def as_version_1(path):
    """What a release without regions wrote: one map, and no trace of an atlas."""
    with np.load(path) as file:
        arrays = {
            name.removeprefix("tuning/"): file[name]
            for name in file
            if not name.endswith(("/region", "/inherited", "atlas/shares", "fit_gradients")) and "/last/" not in name
        }
    arrays["map"] = arrays.pop("atlas/maps")[0]
    np.savez(path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 1})})


def test_a_checkpoint_with_one_map_keeps_its_draws_and_gains_the_other_regions(tmp_path):
    masses, checkpoint = [0.5, 0.3, 0.2], samplers.Checkpoint(tmp_path / "state.npz")
    options = OPTIONS | {"checkpoint": checkpoint}
    old = samplers.nuts(KEY, mixture(masses), transport=transport(masses, None), max_draws=100, **options)
    assert sampled_masses(old).tolist() == [1, 0, 0]
    as_version_1(checkpoint.path)
    for _ in range(2):
        new = samplers.nuts(KEY, mixture(masses), transport=transport(masses), **options)
        np.testing.assert_array_equal(new.draws[:, :100], old.draws)
        assert sampled_masses(new) == pytest.approx(masses, abs=0.07)
        assert "first 100 draws" in new.problems[-1]


@given(st.floats(-30, 30), st.lists(st.booleans(), min_size=3, max_size=3).filter(any))
def test_memberships_sum_to_one_over_the_regions_in_use(x, used):
    memberships = np.exp(log_memberships(REGIONS.log_membership, CENTRES, np.array(used), jnp.full(5, x)))
    assert memberships.sum() == pytest.approx(1, abs=1e-5)
    assert not memberships[~np.array(used)].any()


def test_a_share_s_error_allows_for_chains_that_seldom_switch():
    regions = np.random.default_rng(0).choice(2, (2, 400), p=[0.8, 0.2]).repeat(25, axis=1)
    _, share = shares_of(regions, np.array([0.8, 0.2, 0]), REGIONS)
    assert share.error == pytest.approx(np.sqrt(0.8 * 0.2 / 800), rel=0.2)
