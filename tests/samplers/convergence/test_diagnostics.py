import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from samplers.convergence.diagnostics import diagnose
from samplers.no_u_turn.warmup import round_up_step_size


@given(st.integers(0, 10**6), st.floats(-0.5, 0.9), st.integers(2, 4), st.integers(600, 901), st.floats(0, 0.1))
def test_matches_arviz(seed, memory, chains, length, offset):
    noise = np.random.default_rng(seed).standard_t(5, size=(chains, length))
    draws = lfilter([1], [1, -memory], noise) + offset * np.arange(chains)[:, None]
    found = diagnose(draws)
    tree = arviz.convert_to_dataset({"x": draws})
    assert found.rhat == pytest.approx(float(arviz.rhat(tree)["x"]), abs=2e-4)
    assert found.ess_bulk == pytest.approx(float(arviz.ess(tree, method="bulk")["x"]), rel=0.02)
    tails = [float(arviz.ess(tree, method="quantile", prob=p)["x"]) for p in (0.05, 0.95)]
    assert found.ess_tail == pytest.approx(min(tails), rel=0.02)


@given(st.integers(0, 10**6), st.sampled_from([32, 64, 100]))
def test_nested_rhat_passes_short_chains_and_fails_a_stuck_superchain_or_a_common_drift(seed, chains):
    noise = np.random.default_rng(seed).normal(size=(chains, 20 + 12_800 // chains))
    draws = lfilter([np.sqrt(1 - 0.5**2)], [1, -0.5], noise)[:, 20:]  # of unit variance, and three to an ESS
    stuck, narrow = draws.copy(), draws.copy()
    stuck[3::8] += 1
    narrow[3::8] /= 5
    assert diagnose(draws, 8).rhat < 1.01
    for faulty in (stuck, narrow, draws + np.linspace(-0.5, 0.5, draws.shape[1])):
        assert diagnose(faulty, 8).rhat > 1.01


def test_nested_rhat_of_independent_draws_is_the_closed_form():
    """With n draws in each half of a superchain, its square is 1 + 1 / n. The larger of two estimates is taken."""
    rhat = diagnose(np.random.default_rng(0).normal(size=(64, 10, 400)), 8).rhat
    assert np.mean(rhat**2 - 1) == pytest.approx(1.2 / 40, rel=0.07)


def test_frozen_or_broken_chains_never_pass():
    draws = np.random.default_rng(0).normal(size=(2, 500, 3))
    draws[..., 0], draws[0, :, 1], draws[0, 7, 2] = 1.0, 0.0, np.nan
    assert not (diagnose(draws).rhat < 1.01).any()


def test_step_size_is_rounded_up_only_where_that_saves_a_doubling():
    durations = np.linspace(3.15, 6, 100)
    assert 15 * round_up_step_size(0.2, durations) > 3.15
    assert round_up_step_size(0.13, durations) == 0.13
    assert round_up_step_size(0.2, np.linspace(0.2, 20, 100)) == 0.2
