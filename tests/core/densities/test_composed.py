"""Every part, composed, against a dense float64 time-domain covariance that is written out by hand."""

import functools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.interpolate import interp1d
from scipy.linalg import block_diag
from scipy.special import eval_legendre

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS = awkward_array(5)
NAMES, SPAN = [p.name for p in PULSARS], dense.array_span(PULSARS)
AMPLITUDE, RHO = pta.uniform(-15, -13), pta.uniform(-8, -6)
LAW = pta.power_law(log10_A=AMPLITUDE)
FREE = pta.free_spectrum(log10_rho=RHO)
MATRIX = np.cov(np.random.default_rng(0).normal(size=(5, 12)))


def own(variances, counts, spans=None, index=0):
    """`variances(name, frequencies, span)` in each pulsar alone."""
    blocks = []
    for pulsar in PULSARS:
        count, span = counts.get(pulsar.name, 0), (spans or {}).get(pulsar.name, SPAN)
        matrix = dense.basis(pulsar, span, count, index) if count else np.zeros((len(pulsar.toas), 0))
        values = np.repeat(variances(pulsar.name, np.arange(1, count + 1) / span, span), 2) if count else 0
        blocks.append(matrix * values @ matrix.T)
    return block_diag(*blocks)


def common(variances, count, gamma, span=SPAN):
    matrix = block_diag(*(dense.basis(p, span, count) for p in PULSARS))
    return (
        matrix @ np.kron(gamma, np.diag(np.repeat(variances("", np.arange(1, count + 1) / span, span), 2))) @ matrix.T
    )


def law(x, process):
    def variances(name, f, span):
        stem = f"{name}_{process}".lstrip("_")
        return dense.power_law(x[f"{stem}_log10_A"], x[f"{stem}_gamma"], span, len(f))[::2]

    return variances


def free(x, process):
    return lambda name, f, span: [10 ** (2 * x[f"{name}_{process}_log10_rho_{k}".lstrip("_")]) for k in range(len(f))]


def pattern(function, diagonal=1.0):
    return dense.correlations(PULSARS, function) + (diagonal - 1) * np.eye(5)


HD = pattern(dense.hellings_downs)
COUNTS = {NAMES[0]: 40, NAMES[1]: 2, NAMES[3]: 5}  # makes two groups of pulsars
FEW = {NAMES[4]: 3, NAMES[0]: 2}
OWN_SPANS = {p.name: np.ptp(p.toas) for p in PULSARS}


def ragged():
    processes = [
        pta.red_noise(FREE, frequencies=FEW | {NAMES[2]: None}),
        pta.dm_noise(LAW, frequencies=COUNTS, span="pulsar"),
        pta.chromatic_noise(LAW, frequencies={NAMES[2]: 3, NAMES[3]: 2}, span={NAMES[3]: 2e8}),
        pta.common_process(FREE, frequencies=2),
    ]
    return processes, lambda x: {
        "red_noise": own(free(x, "red_noise"), FEW),
        "dm_gp": own(law(x, "dm_gp"), COUNTS, OWN_SPANS, 2),
        "chrom_gp": own(law(x, "chrom_gp"), {NAMES[2]: 3, NAMES[3]: 2}, {NAMES[3]: 2e8}, 4),
        "gw": common(free(x, "gw"), 2, HD),
    }


def several():
    processes = [
        pta.common_process(LAW, frequencies=2),
        pta.common_process(LAW, orf="monopole", frequencies=3, name="clock"),
        pta.common_process(LAW, orf="dipole", frequencies=2, name="ephemeris", span=5e8),
        pta.red_noise(FREE, frequencies=4),
    ]
    return processes, lambda x: {
        "gw": common(law(x, "gw"), 2, HD),
        "clock": common(law(x, "clock"), 3, pattern(lambda c: 1, 1 + 1e-5)),
        "ephemeris": common(law(x, "ephemeris"), 2, pattern(lambda c: c, 1 + 1e-5), 5e8),
        "red_noise": own(free(x, "red_noise"), dict.fromkeys(NAMES, 4)),
    }


def users():
    def lorentzian(frequencies, span, corner, level):
        return level - jax.numpy.log1p((frequencies * 1e8 / corner) ** 2) - jax.numpy.log(span)

    fixed = dict(zip(NAMES, [1.0, 2.0, 3.0, 4.0, 5.0], strict=True))
    processes = [
        pta.common_process(pta.turnover(log10_A=AMPLITUDE, kappa=pta.uniform(1, 5)), orf=MATRIX, frequencies=3),
        pta.common_process(
            pta.broken_power_law(log10_A=AMPLITUDE, delta=1.0),
            orf=lambda n: np.exp(n @ n.T - 1),
            frequencies=2,
            name="b",
        ),
        pta.red_noise(pta.custom_spectrum(lorentzian, corner=fixed, level=pta.normal(-10, 1)), frequencies=3),
    ]

    def turnover(x):
        return lambda n, f, t: law(x, "gw")(n, f, t) / (1 + (10 ** x["gw_lf0"] / f) ** x["gw_kappa"])

    def broken(x):
        return lambda n, f, t: (
            law(x, "b")(n, f, t) * (1 + (f / 10 ** x["b_log10_fb"]) ** 10) ** ((x["b_gamma"] - 1) / 10)
        )

    return processes, lambda x: {
        "gw": common(turnover(x), 3, MATRIX),
        "b": common(broken(x), 2, pattern(lambda c: np.exp(c - 1))),
        "red_noise": own(
            lambda n, f, t: np.exp(x[f"{n}_red_noise_level"]) / (1 + (f * 1e8 / fixed[n]) ** 2) / t,
            dict.fromkeys(NAMES, 3),
        ),
    }


def sampled():
    knots = (1 - np.cos(np.radians([0, 25, 49.3, 82.5, 121.8, 150, 180]))) / 2
    orfs = {"bin": pta.binned_orf([0, 60, 100, 180]), "spline": pta.spline_orf(), "legendre": pta.legendre_orf(2)}
    curves = {
        "bin": lambda w, c: w[0] if c > 0.5 else w[1] if c > np.cos(np.radians(100)) else w[2],
        "spline": lambda w, c: interp1d(knots, w, "cubic")((1 - c) / 2),
        "legendre": lambda w, c: sum(a * eval_legendre(degree, c) for degree, a in enumerate(w)),
    }

    def covariance(x, name):
        weights = [value for key, value in x.items() if key.startswith(f"{name}_orf_{name}_")]
        return common(law(x, name), 2, pattern(functools.partial(curves[name], weights)))

    processes = [pta.common_process(LAW, orf=orf, frequencies=2, name=name) for name, orf in orfs.items()]
    return processes, lambda x: {name: covariance(x, name) for name in orfs}


def windowed():
    """Against the matrices of `prior_covariance`, which tests/bases/test_inter_frequency.py compares with integrals."""
    processes = [
        pta.red_noise(LAW, frequencies=FEW, span="pulsar", inter_frequency=True, cutoff=0.2),
        pta.common_process(FREE, frequencies=3, inter_frequency=True),
    ]

    def noise(x, p):
        if p.name not in FEW:
            return np.zeros((len(p.toas),) * 2)
        spectrum = pta.power_law(log10_A=x[f"{p.name}_red_noise_log10_A"], gamma=x[f"{p.name}_red_noise_gamma"])
        matrix = dense.basis(p, np.ptp(p.toas), FEW[p.name])
        return (
            matrix
            @ pta.prior_covariance(spectrum, np.ptp(p.toas), FEW[p.name], start=p.toas.min(), cutoff=0.2)
            @ matrix.T
        )

    def background(x):
        spectrum = pta.free_spectrum(log10_rho=[x[f"gw_log10_rho_{k}"] for k in range(3)])
        phi = pta.prior_covariance(spectrum, SPAN, 3, start=min(p.toas.min() for p in PULSARS))
        matrix = block_diag(*(dense.basis(p, SPAN, 3) for p in PULSARS))
        return matrix @ np.kron(HD, phi) @ matrix.T

    return processes, lambda x: {"red_noise": block_diag(*(noise(x, p) for p in PULSARS)), "gw": background(x)}


@functools.cache
def build(case, form="collapsed", dtype=np.float32):
    return pta.build_model(PULSARS, case()[0], form=form, dtype=dtype)


def draw(model, seed):
    z, eta, _ = model.sample_prior(jax.random.key(seed))
    return z, eta, {name: float(value) for name, value in model.to_named(eta, {}).items()}


def gaussian_in_z(model, z, eta):
    """The integral over z, and z's mean and covariance, from the value, gradient and Hessian at one point."""
    flat, unravel = ravel_pytree(z)

    def density(x):
        return model.logdensity(unravel(x), eta, {})

    derivatives = jax.jit(lambda x: (density(x), jax.grad(density)(x), jax.hessian(density)(x)))(flat)
    value, gradient, hessian = (np.asarray(x, float) for x in derivatives)
    covariance = np.linalg.inv(-(hessian + hessian.T) / 2)
    integral = value + gradient @ covariance @ gradient / 2 + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    return integral + model.log_offset, flat + covariance @ gradient, covariance


@pytest.mark.parametrize("case", [ragged, several, users, sampled, windowed])
def test_marginal_likelihood(case):
    with jax.enable_x64():
        model = build(case, dtype=np.float64)
        for seed in range(4):
            _, eta, named = draw(model, seed)
            expected = dense.log_ratio(PULSARS, sum(case()[1](named).values()))
            assert float(model.log_marginal_likelihood(eta, {})) == pytest.approx(expected, abs=1e-5)


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("case", "form"),
    [
        pytest.param(ragged, "standardized", marks=pytest.mark.long),
        (several, "collapsed"),
        (users, "split"),
        (sampled, "collapsed"),
        (sampled, "standardized"),
    ],
)
def test_float32_forms_give_the_dense_posterior_of_each_process(case, form):
    """Integrating over z gives the marginal likelihood, and averaging over it gives each process's dense posterior."""
    model, count = build(case, form), 2000
    z, eta, named = draw(model, 1)
    integral, mean, covariance = gaussian_in_z(model, z, eta)
    parts = case()[1](named)
    expected = dense.log_ratio(PULSARS, sum(parts.values())) + float(model.log_prior(eta, {}))
    assert integral == pytest.approx(expected, abs=5e-3)

    latents, unravel = np.random.default_rng(0).multivariate_normal(mean, covariance, count), ravel_pytree(z)[1]
    position = model.unconstrain(z, eta, {})
    positions = jax.tree.map(lambda x: np.broadcast_to(x, (count, *x.shape)), position)
    drawn = pta.reconstruct(jax.random.key(0), model, positions | {"z": jax.device_get(jax.vmap(unravel)(latents))})
    delays = [drawn.delays(p.name, p.toas, p.radio_frequencies) for p in PULSARS]
    g = block_diag(*map(dense.complement, PULSARS))
    gain = g @ np.linalg.solve(g.T @ (block_diag(*map(dense.white_covariance, PULSARS)) + sum(parts.values())) @ g, g.T)
    for name, prior in parts.items():
        curves = np.hstack([d.get(name, np.zeros((count, len(p.toas)))) for d, p in zip(delays, PULSARS, strict=True)])
        width = np.sqrt(np.diag(prior - prior @ gain @ prior))
        centre = prior @ gain @ np.concatenate([p.residuals for p in PULSARS])
        assert np.all(np.abs(curves.mean(axis=0) - centre) <= 4.5 * width / np.sqrt(count))
        np.testing.assert_allclose(curves.std(axis=0), width, rtol=4.5 / np.sqrt(2 * count))


@pytest.mark.optimized
@pytest.mark.parametrize("case", [several, sampled])
def test_gradient_matches_finite_differences(case):
    model = build(case)
    position = model.unconstrain(*draw(model, 2)[:2], {})
    gradient = ravel_pytree(jax.jit(jax.grad(model.unconstrained_logdensity))(position))[0]
    with jax.enable_x64():
        exact = build(case, dtype=np.float64).unconstrained_logdensity
        x, unravel = ravel_pytree(jax.tree.map(lambda leaf: np.asarray(leaf, float), position))
        expected = [(exact(unravel(x + step)) - exact(unravel(x - step))) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, expected, rtol=5e-3, atol=2e-2)


def underflowing(frequencies, span, a):
    return jax.numpy.log((10**a) ** 4 * (frequencies * span) ** -3) - 2 * np.log(10) * a + 30


def test_names_follow_the_field():
    model = build(ragged)
    assert {"gw_log10_rho_0", "J0004+00_red_noise_log10_rho_2", "J0001+00_dm_gp_gamma"} <= set(model.priors)
    assert {"J0002+00_chrom_gp_log10_A"} <= set(model.priors)
    assert len(model.priors) == 2 + 5 + 2 * 3 + 2 * 2


def test_a_pulsar_with_no_process_adds_nothing():
    model = pta.build_model(PULSARS, [pta.red_noise(LAW, frequencies=FEW)])
    _, eta, named = draw(model, 0)
    expected = dense.log_ratio(PULSARS, own(law(named, "red_noise"), FEW))
    assert model.log_marginal_likelihood(eta, {}) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("processes", "form", "message"),
    [
        (lambda: [pta.common_process(orf="monopole")], "standardized", "nearly singular"),
        (lambda: [pta.common_process(distribution=pta.student_t())], "collapsed", "cannot be collapsed"),
        (lambda: [pta.red_noise(frequencies=FEW, distribution=pta.student_t())], None, "one number of frequencies"),
        (lambda: [pta.common_process(orf=np.eye(4))], None, "there are 5 pulsars"),
        (lambda: [pta.common_process(orf=np.tri(5))], None, "not symmetric"),
        (lambda: [pta.common_process(orf=1 - np.eye(5))], None, "not positive definite"),
        (lambda: [pta.common_process(orf=lambda n: np.nan * n @ n.T)], None, "finite numbers"),
        (lambda: [pta.common_process(orf="HD")], None, "the nearest is 'hd'"),
        (lambda: [pta.common_process(span="pulsar")], None, "the same frequencies and span"),
        (lambda: [pta.red_noise(frequencies={"J0001-00": 3})], None, r"the nearest is 'J0001\+00'"),
        (lambda: [pta.red_noise(span=15)], None, "a time in seconds"),
        (lambda: [pta.red_noise(spam=1)], None, "the nearest is 'span'"),
        (lambda: [pta.red_noise(pta.custom_spectrum(lambda f, t, a: 10**a + 0 * f, a=RHO))], None, "must give ln"),
        (lambda: [pta.red_noise(pta.custom_spectrum(underflowing, a=AMPLITUDE))], None, "underflows"),
        (lambda: [pta.red_noise(cutoff=0.1)], None, "only with inter_frequency"),
        (lambda: [pta.dm_noise(inter_frequency=True)], None, "only achromatic"),
        (lambda: [pta.red_noise(inter_frequency=True, span=1e8)], None, "must cover its TOAs"),
        (lambda: [pta.red_noise(pta.power_law(log10_A={NAMES[0]: -14}))], None, "no value for J0001"),
        (lambda: [pta.red_noise(pta.free_spectrum(log10_rho=[-7, -7]))], None, "2 fixed values for 30"),
        (lambda: [pta.red_noise(pta.custom_spectrum(lambda f, t, a: a, a=RHO))], None, "one value for each frequency"),
    ],
)
def test_what_cannot_work_is_refused(processes, form, message):
    with pytest.raises(pta.InputError, match=message):
        pta.build_model(PULSARS, processes(), form=form)
