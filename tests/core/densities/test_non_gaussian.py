"""Non-Gaussian priors against SciPy's densities, with the transform's Jacobian taken numerically."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS = awkward_array(3)
SPAN, HD = dense.array_span(PULSARS), dense.correlations(PULSARS, dense.hellings_downs)
LAW = pta.power_law(log10_A=pta.uniform(-14.5, -13), gamma=4.0)


def student(x, eta):
    root = np.linalg.cholesky((eta["gw_nu"] - 2) / eta["gw_nu"] * HD)
    return stats.t.logpdf(np.linalg.solve(root, x), eta["gw_nu"]).sum() - x.shape[1] * np.log(np.diag(root)).sum()


GUMBEL = pta.custom_distribution(
    lambda x, correlation, shift, width: jnp.sum(-(x - shift) / width - jnp.exp(-(x - shift) / width) - jnp.log(width)),
    moments=lambda shift, width: (shift, width**2),
    shift=pta.uniform(0, 1),
    width=pta.uniform(1, 3),
)


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("distribution", "logpdf"),
    [
        (pta.student_t(), student),
        (GUMBEL, lambda x, eta: stats.gumbel_r.logpdf(x, eta["gw_shift"], eta["gw_width"]).sum()),
    ],
)
def test_density_with_its_jacobian_and_gradient(distribution, logpdf):
    processes = [pta.red_noise(LAW, frequencies=3), pta.common_process(LAW, frequencies=2, distribution=distribution)]
    model, key = pta.build_model(PULSARS, processes), jax.random.key(0)
    assert model.form == "standardized"
    matrix = block_diag(*(np.hstack([dense.basis(p, SPAN, 2), dense.basis(p, SPAN, 3)]) for p in PULSARS))
    for seed in range(5):
        z, eta, _ = jax.device_get(model.sample_prior(jax.random.key(seed)))
        a = np.asarray(model.coefficients(key, z, eta, {}), float)
        jacobian = np.asarray(jax.jacfwd(model.coefficients, 1)(key, z, eta, {})["coefficients"], float)
        scales = np.sqrt(dense.power_law(eta["gw_log10_A"], 4, SPAN, 2))
        noise = np.sqrt([dense.power_law(amplitude, 4, SPAN, 3) for amplitude in eta["red_noise_log10_A"]])
        expected = dense.log_ratio(PULSARS, np.zeros((len(matrix),) * 2), matrix @ a.ravel())
        expected += logpdf(a[:, :4] / scales, jax.tree.map(np.float64, eta)) - 3 * np.log(scales).sum()
        expected += stats.norm.logpdf(a[:, 4:], 0, noise).sum() + np.linalg.slogdet(jacobian.reshape(30, 30))[1]
        value = model.logdensity(z, eta, {}) - model.log_prior(eta, {})
        assert float(value) + model.log_offset == pytest.approx(expected, abs=3e-3)

    gradient = jax.jit(jax.grad(model.logdensity, 1))(z, eta, {})
    with jax.enable_x64():
        exact, eta = pta.build_model(PULSARS, processes, dtype=np.float64).logdensity, jax.tree.map(np.float64, eta)
        for name in eta:
            plus, minus = (exact(z, eta | {name: eta[name] + step}, {}) for step in (1e-6, -1e-6))
            assert gradient[name].sum() == pytest.approx(float(plus - minus) / 2e-6, rel=3e-3, abs=1e-2)
    with pytest.raises(pta.InputError, match="no marginal likelihood"):
        model.log_marginal_likelihood(eta, {})


@pytest.mark.optimized
@pytest.mark.parametrize("nu", [2.1, 4.0, 99.0, 1e5])
def test_student_t_keeps_its_normalization_in_float32(nu):
    x = np.random.default_rng(0).normal(size=(3, 2000)).astype(np.float32)
    for correlation in (HD, jnp.asarray(HD)):
        value = pta.student_t().logpdf(jnp.asarray(x), correlation, nu=jnp.float32(nu))
        assert value == pytest.approx(student(x, {"gw_nu": float(np.float32(nu))}), abs=5e-3)


def test_simulated_student_t_has_the_covariance_and_the_tails():
    x = pta.student_t().draw(np.random.default_rng(0), HD, 200_000, nu=8.0)
    np.testing.assert_allclose(np.cov(x), HD, atol=0.02)
    assert stats.kurtosis(x[0]) == pytest.approx(6 / (8 - 4), rel=0.15)
    with pytest.raises(pta.InputError, match="above 2"):
        pta.student_t(pta.uniform(1, 10))
