"""A sampled chromatic index, against dense float64 matrices that have the exact factor at every TOA."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import ptadensity as pta
from ptadensity.core.parameters.evaluate import evaluate_prior
from tests import dense
from tests.arrays import banded_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

# B has fewer TOAs than columns, and C has no sampled index.
PULSARS = [banded_pulsar(0, "A", epochs=30), banded_pulsar(1, "B", epochs=3), banded_pulsar(2, "C", epochs=12)]
SPAN = dense.array_span(PULSARS)
# The frequencies of each process with a sampled index, by pulsar.
COUNTS = {"chrom_gp": {"A": 6, "B": 6}, "other": {"A": 2}}
PARTS = [
    pta.chromatic_noise(index=pta.uniform(0, 14), frequencies=6, pulsars=["A", "B"]),
    pta.chromatic_noise(index=pta.uniform(-2, 2), frequencies=2, pulsars=["A"], name="other"),
    pta.red_noise(frequencies=3),
    pta.common_process(frequencies=2),
]


@cache
def model_of():
    return pta.build_model(PULSARS, PARTS)


def fourier_covariance(pulsar, values, name, span, count, index=0.0):
    matrix = dense.basis(pulsar, span, count, index)
    spectrum = (values[f"{pulsar.name}_{name}_{key}"] for key in ("log10_A", "gamma"))
    return matrix * dense.power_law(*spectrum, span, count) @ matrix.T


def dense_log_ratio(values):
    own = [fourier_covariance(pulsar, values, "red_noise", SPAN, 3) for pulsar in PULSARS]
    for name, counts in COUNTS.items():
        for i, pulsar in enumerate(PULSARS):
            if pulsar.name in counts:
                index = values[f"{pulsar.name}_{name}_idx"]
                own[i] += fourier_covariance(pulsar, values, name, SPAN, counts[pulsar.name], index)
    matrix = block_diag(*(dense.basis(pulsar, SPAN, 2) for pulsar in PULSARS))
    spectrum = dense.power_law(values["gw_log10_A"], values["gw_gamma"], SPAN, 2)
    phi = np.kron(dense.correlations(PULSARS, dense.hellings_downs), np.diag(spectrum))
    return dense.log_ratio(PULSARS, block_diag(*own) + matrix @ phi @ matrix.T)


def point_at(index):
    """The chromatic noise is as loud at the lowest radio frequency, whatever its index."""
    values = {name: 3.0 if name.endswith("gamma") else -13.5 for name in model_of().priors} | {"A_other_idx": -1.5}
    for name in "AB":
        values |= {f"{name}_chrom_gp_idx": index, f"{name}_chrom_gp_log10_A": -12.5 - 0.25 * index}
    return values


@cache
def value_and_slopes():
    return jax.jit(jax.value_and_grad(model_of().offset_marginal))


def dense_slope(values, name, step=1e-3):
    above, below = (dense_log_ratio(values | {name: values[name] + change}) for change in (step, -step))
    return (above - below) / (2 * step)


@pytest.mark.parametrize("index", [0.0, 2.0, 4.5, 9.0, 14.0])
def test_the_float32_likelihood_and_its_slopes_across_the_prior(index):
    model, values = model_of(), point_at(index)
    value, slopes = value_and_slopes()(*jax.tree.map(np.float32, model.from_named(values)))
    assert float(value) + model.marginal_offset == pytest.approx(dense_log_ratio(values), abs=2e-3)
    slopes = model.to_named(slopes, {})
    for name in ("A_chrom_gp_idx", "B_chrom_gp_idx", "A_other_idx", "A_chrom_gp_log10_A", "gw_log10_A"):
        assert slopes[name] == pytest.approx(dense_slope(values, name), rel=2e-3, abs=2e-3)


def test_the_slopes_are_finite_at_draws_from_the_prior():
    for seed in range(100):
        _, eta, theta = model_of().sample_prior(jax.random.key(seed))
        found = value_and_slopes()(eta, theta)
        assert all(np.isfinite(each).all() for each in jax.tree.leaves(found))


def test_the_curvature_in_the_index():
    spectrum, pulsar, step = pta.power_law(log10_A=-13.5, gamma=3), PULSARS[0], 1e-2
    values = {"A_chrom_gp_log10_A": -13.5, "A_chrom_gp_gamma": 3}
    model = pta.build_model([pulsar], [pta.chromatic_noise(spectrum, index=pta.uniform(0, 7), frequencies=3)])

    def exact(index):
        covariance = fourier_covariance(pulsar, values, "chrom_gp", np.ptp(pulsar.toas), 3, index)
        return dense.log_ratio([pulsar], covariance)

    def found(index):
        return model.offset_marginal({"chrom_gp_idx": index[None]}, {})

    expected = (exact(4 + step) - 2 * exact(4) + exact(4 - step)) / step**2
    assert jax.jit(jax.grad(jax.grad(found)))(np.float32(4)) == pytest.approx(expected, rel=2e-3)


def test_the_copies_are_in_no_factorization():
    density = model_of().density
    eta, theta = jax.tree.map(np.float32, model_of().from_named(point_at(4.0)))
    data, _ = jax.eval_shape(lambda: density.data_at(evaluate_prior(density.layout, eta), eta, theta))
    assert density.layout.widths_without_copies.tolist() == [6 + 12 + 4, 6 + 12, 6]
    assert max(group.width for group in data.groups) == 22 < density.layout.shape[1] / 4


def test_rows_that_only_pad_a_pulsar_are_not_read():
    model = model_of()
    is_held = model.density.data.held
    assert not is_held.all()
    point = model.from_named(point_at(4.0))
    noisy = model.with_projections(np.where(is_held, model.projections, 5))
    assert noisy.offset_marginal(*point) == pytest.approx(float(model.offset_marginal(*point)), abs=1e-4)


def test_the_coefficients_of_the_copies_make_the_delays_of_the_process():
    pulsar = PULSARS[0]
    model = pta.build_model([pulsar], [pta.chromatic_noise(index=pta.uniform(0, 7), frequencies=3)])
    values = {"A_chrom_gp_idx": 3.3, "A_chrom_gp_log10_A": -13.0, "A_chrom_gp_gamma": 2.0}
    point = jax.random.key(0), {}, *model.from_named(values)
    on_copies, own = np.asarray(model.coefficients(*point), float), np.asarray(model.components(*point)["chrom_gp"])
    gram, overlaps = dense.products(pulsar, dense.basis(pulsar, np.ptp(pulsar.toas), 3, 3.3))
    whitened = np.asarray(model.roots, float)[0] @ on_copies[0]
    assert whitened @ whitened == pytest.approx(own[0] @ gram @ own[0], rel=1e-4)
    assert whitened @ np.asarray(model.projections)[0] == pytest.approx(own[0] @ overlaps, abs=1e-3)


def test_with_a_dense_prior_sampled_white_noise_and_an_event():
    pulsar = PULSARS[0]
    parts = [
        pta.chromatic_noise(index=pta.uniform(0, 7), frequencies=3),
        pta.custom_process(
            lambda p: (np.cos(np.arange(len(p.toas))[:, None] * [1.0, 2.0]), np.arange(2.0)),
            {"log10_sigma": pta.uniform(-7, -6)},
            covariance=lambda at, log10_sigma: 100**log10_sigma * 0.5 ** abs(at[:, None] - at),
            name="own",
        ),
        pta.white_noise(equad="off", ecorr="off"),
        pta.annual_sinusoid("A", phase=0),
    ]
    values = {"A_chrom_gp_idx": 5.5, "A_chrom_gp_log10_A": -13.5, "A_chrom_gp_gamma": 2, "A_own_log10_sigma": -6.5}
    values |= {"A_annual_log10_Amp": -6.5, "A_old_efac": 1.5, "A_new_efac": 0.9}
    waves = np.cos(np.arange(len(pulsar.toas))[:, None] * [1.0, 2.0])
    covariance = 100**-6.5 * waves @ np.array([[1, 0.5], [0.5, 1]]) @ waves.T
    covariance += fourier_covariance(pulsar, values, "chrom_gp", np.ptp(pulsar.toas), 3, 5.5)
    delays = 10**-6.5 * np.sin(2 * np.pi * pulsar.toas / dense.YEAR) * (1400 / pulsar.radio_frequencies) ** 2
    flat = pta.FlatPosterior(pta.build_model([replace(pulsar, noise={})], parts))
    expected = dense.log_ratio_to_raw([pulsar], values, covariance, delays)
    assert flat.log_likelihood([values[name] for name in flat.names]) == pytest.approx(expected, abs=2e-3)
