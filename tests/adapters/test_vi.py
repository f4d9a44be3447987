import jax
import jax.numpy as jnp
import numpy as np
import pytest

import samplers
from tests.adapters.densities import FUNNEL_LOG_INTEGRAL, WRONG_MAP, funnel, gaussian

KEY = jax.random.key(0)


def test_a_badly_scaled_gaussian_is_fitted_and_trusted():
    result = samplers.vi(KEY, gaussian, {"a": np.zeros(3), "b": (0.0,)}, progress=False)
    assert (result.converged, result.problems) == (True, ())
    np.testing.assert_allclose((result.draws["a"][0].mean(axis=0) - 3) / [0.01, 1, 30], 0, atol=0.1)
    np.testing.assert_allclose(result.draws["a"][0].std(axis=0), [0.01, 1, 30], rtol=0.05)
    assert result.elbo == pytest.approx(np.log(0.3) + 2 * np.log(2 * np.pi), abs=0.02)
    assert np.isnan(result.ess_bulk["a"]).all()


def test_the_density_itself_corrects_a_map_of_the_wrong_surrogate():
    result = samplers.vi(KEY, funnel, transport=WRONG_MAP, progress=False)
    assert (result.converged, result.problems) == (True, ())
    assert (result.draws["y"].mean(), result.draws["y"].std()) == pytest.approx((1, 3), abs=0.15)
    assert result.elbo == pytest.approx(FUNNEL_LOG_INTEGRAL, abs=0.02)
    np.testing.assert_allclose(result.statistics["lp"], jax.vmap(jax.vmap(funnel))(result.draws), atol=1e-3)


def test_a_family_that_cannot_follow_the_density_is_warned_of():
    """With a correlation of 0.99, the weights of the best diagonal normal have k = 0.99."""
    result = samplers.vi(KEY, lambda x: -(x @ x - 1.98 * jnp.prod(x)) / 0.0398, np.ones(2), progress=False)
    assert result.converged
    assert result.pareto_k > 0.7
    assert "Pareto k" in result.problems[0]


def test_the_cap_on_steps_is_reported():
    result = samplers.vi(KEY, lambda x: -((x - 500) ** 2), 0.0, max_fit_steps=3000, draws=100, progress=False)
    assert not result.converged
    assert "cap of 3000" in result.problems[0]
