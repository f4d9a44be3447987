"""The generalized chi-squared distribution against closed forms and plain quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import ptadensity as pta
from ptadensity.workflows.optstat.chi_squared import NullDistribution, log_tail


@given(st.integers(0, 10**6), st.floats(0, 3000))
def test_sums_of_exponentials(seed, snr):
    """Eigenvalues in pairs give exponential variables, whose sum has partial fractions."""
    random = np.random.default_rng(seed)
    scales = np.array([1, 0.6, 0.3, -0.9, -0.4]) * random.uniform(0.9, 1.1, 5)
    shares = [np.prod(x / (x - np.delete(scales, j))) for j, x in enumerate(scales[:3])]
    expected = special.logsumexp(-snr / (2 * scales[:3]), b=shares)
    assert NullDistribution((np.repeat(scales, 2),)).log_survival(snr) == pytest.approx(expected, abs=1e-6)
    assert NullDistribution((-np.repeat(scales, 2),)).survival(-snr) == pytest.approx(1 - np.exp(expected), abs=1e-6)


@pytest.mark.parametrize("snr", [0, 1e-6, 0.3, 5, 200])
def test_the_product_of_two_normals(snr):
    """The fewest terms that there can be. The density, K_0(|x|) / pi, is infinite at zero."""
    expected = integrate.quad(special.k0, snr, snr + 50, epsabs=0, points=[snr + 1])[0] / np.pi
    assert NullDistribution((np.array([0.5, -0.5, 0]),)).survival(snr) == pytest.approx(expected, rel=1e-6, abs=0)


def test_one_term_against_many():
    """As for a monopole. X > 0 is then a statement about an F ratio."""
    for count, ratio in [(2000, 1), (2000, 100), (30, 0.01)]:
        null = NullDistribution((np.append(1, np.full(count, -ratio / count)),))
        assert null.survival(0) == pytest.approx(stats.f.sf(ratio, 1, count), rel=1e-6, abs=0)


def test_many_terms():
    """Imhof's integral serves in the bulk. In the tail, merging the small terms changes nothing that matters."""
    random = np.random.default_rng(0)
    eigenvalues = random.normal(size=1500) * np.exp(-np.arange(1500) / 200) * np.linspace(1, 0.1, 1500)
    eigenvalues /= np.sqrt(2 * eigenvalues @ eigenvalues)
    null, u = NullDistribution((eigenvalues,)), (np.arange(400) + 0.5) * 0.1
    terms = eigenvalues * u[:, None]
    for snr in (-2, 0.5, 3):
        waves = np.sin((np.arctan(terms).sum(1) - snr * u) / 2) / u * np.exp(-np.log1p(terms**2).sum(1) / 4)
        assert null.survival(snr) == pytest.approx(0.5 + 0.1 * waves.sum() / np.pi, rel=1e-5)
    far = np.array([5.0, 30, 1000])
    np.testing.assert_allclose(null.log_survival(far), log_tail(eigenvalues, np.ones(1500), far), atol=1e-4, rtol=0)


def test_a_mixture_and_its_thresholds():
    null = NullDistribution(tuple(scale * np.array([0.5, 0.5, -0.5, -0.5]) for scale in (1, 2)))
    for p_value in (0.3, 1e-30):
        snr = null.threshold(p_value)
        assert (np.exp(-snr) + np.exp(-snr / 2)) / 4 == pytest.approx(p_value, rel=1e-5, abs=0)
    with pytest.raises(pta.InputError, match="above 0"):
        null.threshold(0)
    with pytest.raises(pta.InputError, match="finite"):
        null.survival(np.nan)
