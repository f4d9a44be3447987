"""Dropout factors, switches and the factorized likelihood, against quadrature of a dense float64 likelihood."""

import json
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import qmc

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.tabulated import tabulated_prior
from ptadensity.workflows.dropout.factors import may_be_quiet
from ptadensity.workflows.shared.by_pulsar.dropping import dropped_process
from tests import dense

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

MODEL = """
[noise.red_noise]
frequencies = 3
gamma = 3
log10_A = { prior = "uniform", low = -17, high = -12 }

[common.gw]
frequencies = 2
gamma = 4
log10_A = { prior = "uniform", low = -16, high = -13 }
"""
RED = pta.red_noise(pta.power_law(log10_A=pta.uniform(-17, -12), gamma=3), frequencies=3)
SPECTRUM = pta.power_law(log10_A=pta.uniform(-16, -13), gamma=4)
TRUTH = {"gw_log10_A": -14.2, "red_noise_log10_A": np.array([-16, -13.6, -15])}
PULSARS = pta.simulate(2, [RED, pta.common_process(SPECTRUM, frequencies=2)], values=TRUTH, pulsars=3, years=8).pulsars
NAMES, HD = [pulsar.name for pulsar in PULSARS], dense.correlations(PULSARS, dense.hellings_downs)


def log_likelihoods(correlations, points):
    """At (n, 4) amplitudes, the common one first."""
    span = dense.array_span(PULSARS)
    grams, overlaps = zip(*(dense.products(p, dense.basis(p, span, 3)) for p in PULSARS), strict=True)
    gram, overlap = dense.block_diag(*grams), np.concatenate(overlaps)
    shapes = [np.kron(correlations, np.diag(np.pad(dense.power_law(0, 4, span, 2), (0, 2))))]
    shapes += [np.kron(np.diag(one), np.diag(dense.power_law(0, 3, span, 3))) for one in np.eye(3)]
    phi = np.tensordot(100**points, shapes, 1)
    inner = np.eye(len(gram)) + phi @ gram
    return (np.linalg.solve(inner, (phi @ overlap)[..., None])[..., 0] @ overlap - np.linalg.slogdet(inner)[1]) / 2


def log_evidence(correlations):
    points = qmc.scale(qmc.Sobol(4, seed=0).random(2**14), [-16, -17, -17, -17], [-13, -12, -12, -12])
    return logsumexp(log_likelihoods(correlations, points)) - np.log(len(points))


def switched(correlations, switches):
    return correlations * np.outer(switches, switches)


def check_factors(factors, errors, whole, others):
    for name, other in zip(NAMES, others, strict=True):
        exact = np.exp(log_evidence(whole) - log_evidence(other))
        assert factors[name] == pytest.approx(exact, abs=3.5 * errors[name] + 0.01 * exact)
        assert errors[name] < 0.2 * exact


@pytest.fixture
def words(tmp_path):
    pta.convert(PULSARS, tmp_path / "data")
    (tmp_path / "model.toml").write_text(MODEL)
    return [
        str(x) for x in (tmp_path / "data", "--config", tmp_path / "model.toml", "--out", tmp_path / "out", "--quiet")
    ]


def test_the_command_with_correlations(words, tmp_path, capsys):
    assert main(["dropout", *words, "--chains", "2"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    lacking = [switched(HD, 1 - one) for one in np.eye(3)]
    check_factors(summary["factors"], summary["errors"], HD, lacking)
    alone = [each + np.diag(one) for each, one in zip(lacking, np.eye(3), strict=True)]
    check_factors(summary["correlation_factors"], summary["correlation_errors"], HD, alone)
    assert np.ptp(np.log(list(summary["factors"].values()))) > 0.5
    assert (tmp_path / "out/dropout.png").stat().st_size and NAMES[0] in capsys.readouterr().out

    assert main(["dropout", *words]) == 2 and "already exists" in capsys.readouterr().err
    saved = pta.read_run(tmp_path / "out/run")
    with pytest.raises(pta.InputError, match="holds no latents"):
        pta.analysis.dropout(pta.rebuild_model(saved), saved)


@pytest.mark.parametrize("count", [1, pytest.param(2, marks=pytest.mark.long)])
def test_what_one_pulsar_alone_rules_out_still_counts(count):
    """The run never visits the loud half of the prior, which the second pulsar, if there is one, allows."""
    blanks = [PULSARS[0], replace(PULSARS[1], uncertainties=1e4 * PULSARS[1].uncertainties)][:count]
    background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -11), gamma=4), frequencies=2)
    pulsars = pta.simulate(0, [background], values={"gw_log10_A": -15}, pulsars=blanks).pulsars
    model = pta.build_model(pulsars, [background], allow_suspect=True)
    found = pta.analysis.dropout(model, pta.analysis.run(model, chains=2, progress=False), progress=False)
    exact = np.mean(np.exp(dense.common_only(pulsars, np.linspace(-16, -11, 500), 4, 2, "hd")))
    assert found.factors[NAMES[0]] == pytest.approx(exact, abs=3.5 * found.errors[NAMES[0]] + 0.02 * exact)
    assert exact < 0.7 and found.errors[NAMES[0]] < 0.15 * exact


def test_a_free_spectrum_may_be_quiet_though_its_run_lists_no_regions():
    def is_doubted(spectrum, regions):
        model = pta.build_model(PULSARS, [pta.common_process(spectrum, frequencies=4)])
        run = SimpleNamespace(sampler="sweeps", record={"regions": regions})
        return may_be_quiet(model, run, dropped_process(model, None))

    assert is_doubted(pta.free_spectrum(log10_rho=pta.uniform(-9, -4)), [])
    assert is_doubted(SPECTRUM, ["gw is loud", "gw is quiet"])
    assert not is_doubted(SPECTRUM, [])


@pytest.mark.long
def test_the_library_without_correlations():
    parts = [RED, pta.common_process(SPECTRUM, orf="curn", frequencies=2)]
    run = pta.analysis.run(model := pta.build_model(PULSARS, parts), chains=2, progress=False)
    found = pta.analysis.dropout(model, run, progress=False)
    check_factors(found.factors, found.errors, np.eye(3), [np.diag(1 - one) for one in np.eye(3)])
    assert found.converged and not found.correlation_factors
    other = model.with_projections(2 * model.projections)
    with pytest.raises(pta.InputError, match="of other data"):
        pta.analysis.dropout(other, run)


@pytest.mark.long
def test_the_posterior_of_switches():
    model = pta.build_model(PULSARS, [RED, pta.common_process(SPECTRUM, frequencies=2, dropout=True)])
    run = pta.analysis.run(model, chains=2, min_draws=2000, progress=False)
    states = np.array(list(product((0, 1), repeat=3)))
    log_masses = np.array([log_evidence(switched(HD, state)) for state in states])
    shares = [np.mean(run.draws[f"{name}_gw_k_drop"] >= 0.5) for name in NAMES]
    assert shares == pytest.approx(np.exp(log_masses - logsumexp(log_masses)) @ states, abs=0.04)


@jax.enable_x64()
def test_switches_in_the_likelihood_and_in_the_sweeps():
    parts = [RED, pta.common_process(SPECTRUM, frequencies=2, dropout=True)]
    model, point = pta.build_model(PULSARS, parts, dtype=np.float64), np.array([[-13.8, -15, -14, -16]])
    eta = {"gw_log10_A": point[0, 0], "red_noise_log10_A": point[0, 1:], "gw_k_drop": np.array([0.9, 0.49, 0.5])}
    assert model.log_marginal_likelihood(eta, {}) == pytest.approx(log_likelihoods(switched(HD, [1, 0, 1]), point)[0])

    blocks, random = model.blocks, np.random.default_rng(0)
    own, shared = np.array([[0.3, 1], [-0.2, -1], [0.5, 0.4]]), np.array([0.7])
    latent = jax.tree.map(lambda zeros: random.normal(size=zeros.shape), blocks.latents.zeros)
    squares = sum(np.sum(array**2) for array in jax.tree.leaves((own, shared, latent)))
    terms = blocks.log_terms(blocks.summarize(own), blocks.prepare(shared, latent))
    assert terms.sum() - squares / 2 == pytest.approx(
        model.unconstrained_logdensity(blocks.position(own, shared, latent))
    )
    with pytest.raises(pta.InputError, match="has dropout switches"):
        pta.analysis.dropout(model, None)


def test_a_float64_model_gives_the_same_factorized_likelihood():
    """Its threads must have x64 on, as the caller has."""
    parts = [
        pta.red_noise(pta.power_law(log10_A=-14, gamma=3), frequencies=3),
        pta.common_process(SPECTRUM, orf="curn"),
    ]
    with jax.enable_x64():
        model = pta.build_model(PULSARS, parts, dtype=np.float64)
    found, expected = (
        pta.analysis.factorized_likelihood(each, progress=False).summary()
        for each in (model, pta.build_model(PULSARS, parts))
    )
    assert found["log10_bayes_factor"] == pytest.approx(expected["log10_bayes_factor"], abs=1e-3)


def test_the_factorized_likelihood(words, tmp_path, capsys):
    assert main(["factorized", *words]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    reds = np.linspace(-17, -12, 101)[:-1] + 0.025
    for i, name in enumerate(NAMES):
        points = np.full((len(summary["values"]) + 1, len(reds), 4), -30.0)
        points[1:, :, 0], points[:, :, 1 + i] = np.array(summary["values"])[:, None], reds
        integrals = logsumexp(log_likelihoods(np.diag(np.eye(3)[i]), points), axis=1)
        misses = np.abs(summary["log_likelihoods"][name] - (integrals[1:] - integrals[0]))
        assert np.all(misses < 4 * np.array(summary["log_likelihood_errors"][name]) + 0.005) and misses.max() < 0.15
    exact = log_evidence(np.eye(3)) - log_evidence(np.zeros((3, 3)))
    assert summary["log10_bayes_factor"] == pytest.approx(exact / np.log(10), abs=0.05)

    assert main(["factorized", words[0], "--out", str(tmp_path / "other")]) == 2
    assert "--gamma 13/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    "prior",
    [
        tabulated_prior([-16, -14.22, -14.2, -14.18, -13], [1e-4, 1e-4, 10, 1e-4, 1e-4]),
        pta.truncated_normal(-13.6, 0.01, low=-16, high=-13),
    ],
)
def test_the_factorized_posterior_under_a_peaked_prior(prior):
    common = pta.common_process(pta.power_law(log10_A=prior, gamma=4), orf="curn", frequencies=2)
    red = pta.red_noise(pta.power_law(log10_A=-14, gamma=3), frequencies=3)
    found = pta.analysis.factorized_likelihood(pta.build_model(PULSARS, [red, common]), progress=False).summary()
    points = np.full((3000, 4), -14.0)
    points[:, 0] = np.linspace(-16, -13, 3001)[1:] - 0.0005
    terms = log_likelihoods(np.eye(3), points) - log_likelihoods(np.zeros((3, 3)), points) + prior.logpdf(points[:, 0])
    assert found["log10_bayes_factor"] == pytest.approx((logsumexp(terms) + np.log(0.001)) / np.log(10), abs=0.002)
    assert found["log10_bayes_factor_error"] < 0.002
    below = np.cumsum(np.exp(terms - logsumexp(terms)))
    assert found["median"] == pytest.approx(np.interp(0.5, below, points[:, 0] + 0.0005), abs=0.001)


@jax.enable_x64()
def test_a_common_process_in_some_pulsars(tmp_path):
    (tmp_path / "model.toml").write_text(f"{MODEL}pulsars = {NAMES[::2]}")
    model, point = pta.read_model_file(tmp_path / "model.toml", PULSARS).build(dtype=np.float64), [-13.8, -15, -14, -16]
    eta = {"gw_log10_A": point[0], "red_noise_log10_A": np.array(point[1:])}
    exact = log_likelihoods(switched(HD, [1, 0, 1]), np.array([point]))[0]
    assert model.log_marginal_likelihood(eta, {}) == pytest.approx(exact)
    with pytest.raises(pta.InputError, match="unknown pulsar in gw"):
        pta.build_model(PULSARS, [pta.common_process(pulsars=["SIM9"])])


def test_the_comparison_that_dropout_advises(words, tmp_path):
    (tmp_path / "others.toml").write_text(f"{MODEL}pulsars = {NAMES[1:]}")
    assert main(["compare", *words, "--against", str(tmp_path / "others.toml")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    exact = (log_evidence(HD) - log_evidence(switched(HD, [0, 1, 1]))) / np.log(10)
    assert summary["log10_bayes_factor"] == pytest.approx(exact, abs=3.5 * summary["log10_bayes_factor_error"] + 0.01)


def test_two_models_that_are_the_same_are_refused(words, tmp_path, capsys):
    assert main(["compare", *words, "--cw", "--against", str(tmp_path / "model.toml")]) == 2
    line = capsys.readouterr().err.splitlines()[-1]  # after the warning of placeholder distances
    assert "the two models are the same" in line and "[signal.cw]" in line
    with pytest.raises(pta.InputError, match="the two models are the same"):
        pta.analysis.compare(*(pta.build_model(PULSARS, [RED]) for _ in range(2)))
