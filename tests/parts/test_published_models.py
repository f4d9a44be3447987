"""The parts of the collaborations' noise models, against dense float64 matrices and against enterprise."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import invgamma

import ptadensity as pta
from ptadensity.cli.main import main
from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.config.setup import set_up
from ptadensity.inputs.config.tables import from_plain
from ptadensity.parts.bases.sampled_index import TOLERANCE, IndexNodes
from tests import ROOT, dense
from tests.arrays import banded_pulsar

DAY, YEAR = 86400, dense.YEAR
PULSARS = [banded_pulsar(0, "A", epochs=24), banded_pulsar(1, "B", epochs=20, years=4)]
LOW, NEW = pta.select_toas(radio_frequencies=(None, 960)), pta.select_toas(backend="new")
LOUD, SIZE, WHEN = pta.uniform(-13.2, -12.8), pta.uniform(-6, -5.6), pta.uniform(54900, 55100)
SPECTRUM, SIGMA = pta.power_law(log10_A=LOUD, gamma=pta.uniform(1, 4)), {"log10_sigma": pta.uniform(-6.3, -5.9)}
QUIET = pta.red_noise(pta.power_law(log10_A=-20, gamma=3), frequencies=1, name="quiet")
EXAMPLES = ROOT / "examples"


def ratio(p):
    return 1400 / p.radio_frequencies


def fourier(p, x, hertz, factor=1.0, alphas=1.0):
    """The covariance of the power law that `x` holds as noise_log10_A and noise_gamma."""
    hertz = np.asarray(hertz)
    variances = 100 ** x["noise_log10_A"] / (12 * np.pi**2) * YEAR**3 * (hertz * YEAR) ** -x["noise_gamma"]
    lags = p.toas[:, None] - p.toas
    total = np.cos(2 * np.pi * lags[..., None] * hertz) @ (alphas * variances * np.diff(hertz, prepend=0))
    return total * np.outer(factor, factor)


def harmonics(toas, count):
    return np.arange(1, count + 1) / np.ptp(toas)


def band_noise(p, x):
    is_low = (p.radio_frequencies < 960) & (p.backends == "new")
    return fourier(p, x, harmonics(p.toas[is_low], int(np.ptp(p.toas[is_low]) / DAY / 200)), is_low * 1.0)


def kernel(p, x):
    knots = p.toas.min() + 90 * DAY * np.arange(30)
    hats = np.column_stack([np.interp(p.toas, knots, row) for row in np.eye(30)]) * ratio(p)[:, None] ** 2
    days, matrix = (knots[:, None] - knots) / DAY, np.eye(30)
    if "noise_log10_ell" in x:
        sines = np.sin(np.pi * days * DAY / 3.16e7 / 10 ** x.get("noise_log10_p", 0))
        exponent = days**2 / 2 / 100 ** x["noise_log10_ell"] + 10 ** x.get("noise_log10_gam_p", -np.inf) * sines**2
        matrix = np.exp(-exponent) + np.eye(30) / 500**2
    return 100 ** x["noise_log10_sigma"] * hats @ matrix @ hats.T


def layers(p, x):
    total = 0
    for label, mask in (("low", p.radio_frequencies < 960), ("new", p.backends == "new"), ("all", p.toas > 0)):
        total += 100 ** x[f"{label}_log10_ecorr"] * np.outer(mask, mask) * (np.abs(p.toas[:, None] - p.toas) < 1)
    return total


def event(shape):
    def delay(p, x):
        own = {key.removeprefix("event_"): value for key, value in x.items()}
        if p.name != "A":
            return 0 * p.toas
        days = p.toas / DAY - own.get("t0", own.get("epoch", 0))
        return 10 ** own["log10_Amp"] * shape(days, own) * ratio(p) ** own.get("idx", 2)

    return delay


def cusp(days, x):
    return np.sign(x["sign_param"]) * np.exp(-abs(days) / 10 ** np.where(days < 0, x["log10_tau_pre"], 2.2))


OWN, IN_A = {"name": "noise", "span": "pulsar"}, {"name": "A_event", "log10_Amp": SIZE}
KNOTS = {"name": "noise", "knot_days": 90, **SIGMA}
ELL, LONG = {"log10_ell": pta.uniform(1.8, 2.4)}, pta.uniform(2, 2.5)
EVERY = pta.select_toas(mjd=(40000, None))
# The parts, and the dense covariance or delay in a pulsar, from its own values.
COVARIANCES = {
    "band noise": (
        pta.red_noise(SPECTRUM, name="noise", selection=LOW & NEW, span="selection", cadence_days=200),
        band_noise,
    ),
    "listed frequencies": (
        pta.dm_noise(SPECTRUM, name="noise", frequencies=[7e-9, 1e-8, 4e-8]),
        lambda p, x: fourier(p, x, [7e-9, 1e-8, 4e-8], ratio(p) ** 2),
    ),
    "highest frequency": (
        pta.red_noise(SPECTRUM, frequencies=4, highest_frequency=1e-7, **OWN),
        lambda p, x: fourier(p, x, np.linspace(1 / np.ptp(p.toas), 1e-7, 4)),
    ),
    "sampled index": (
        pta.chromatic_noise(SPECTRUM, index=pta.uniform(0, 7), frequencies=3, **OWN),
        lambda p, x: fourier(p, x, harmonics(p.toas, 3), ratio(p) ** x["noise_idx"]),
    ),
    "wind's variations": (
        pta.solar_wind_noise(
            log10_A=pta.uniform(-5.4, -5), gamma=pta.uniform(0, 2), frequencies=5, spacing="log", **OWN
        ),
        lambda p, x: fourier(p, x, np.geomspace(1, 5, 5) / np.ptp(p.toas), dense.wind(p)),
    ),
    "t-process": (
        pta.red_noise(pta.t_process(log10_A=LOUD, gamma=pta.uniform(1, 4)), frequencies=3, **OWN),
        lambda p, x: fourier(p, x, harmonics(p.toas, 3), alphas=np.array([x[f"noise_alphas_{k}"] for k in range(3)])),
    ),
    "ridge": (pta.kernel_noise("ridge", **KNOTS), kernel),
    "squared exponential": (pta.kernel_noise("squared_exponential", **KNOTS, **ELL), kernel),
    "quasi-periodic": (pta.kernel_noise("quasi_periodic", log10_p=pta.uniform(0, 0.5), **KNOTS, **ELL), kernel),
    "layers of ECORR": (
        pta.white_noise(
            efac="dictionary", equad="off", ecorr=pta.uniform(-6.6, -6), ecorr_by={"low": LOW, "new": NEW, "all": EVERY}
        ),
        layers,
    ),
}
DELAYS = {
    "mean wind": (pta.solar_wind(by_pulsar=True), lambda p, x: x["n_earth"] * dense.wind(p)),
    "binned wind": (
        pta.solar_wind(edges=[54000, 55000, 57000]),
        lambda p, x: np.where(p.toas < 55000 * DAY, x["n_earth_0"], x["n_earth_1"]) * dense.wind(p),
    ),
    "dip": (
        pta.exponential_dip("A", t0=WHEN, log10_tau=LONG, index=pta.uniform(-2, 3), **IN_A),
        event(lambda days, x: -np.exp(-abs(days) / 10 ** x["log10_tau"]) * (days >= 0)),
    ),
    "cusp": (
        pta.exponential_cusp(
            "A", t0=WHEN, log10_tau_pre=LONG, log10_tau_post=2.2, sign_param=pta.uniform(-1, 1), **IN_A
        ),
        event(cusp),
    ),
    "bump": (
        pta.gaussian_bump("A", epoch=WHEN, log10_sigma=LONG, **IN_A),
        event(lambda days, x: np.exp(-(days**2) / 2 / 100 ** x["log10_sigma"])),
    ),
    "annual": (pta.annual_sinusoid("A", **IN_A), event(lambda days, x: np.sin(2 * np.pi * days / 365.25 + x["phase"]))),
}


def own_values(pulsar, values):
    return {name.removeprefix(f"{pulsar.name}_"): value for name, value in values.items()}


def check_part(part, of_pulsar):
    """Injects it, and compares ln L at the truth with the dense one. That must be far above the one without it."""
    simulated = pta.simulate(1, [QUIET, part], pulsars=PULSARS)
    pulsars = [replace(p, noise=given.noise) for p, given in zip(simulated.pulsars, PULSARS, strict=True)]
    terms = [of_pulsar(p, own_values(p, simulated.truth)) for p in pulsars]
    if isinstance(part, pta.Signal):
        for pulsar, delay in zip(pulsars, terms, strict=True):
            np.testing.assert_allclose(simulated.signals[part.name].get(pulsar.name, 0 * delay), delay, atol=1e-11)
        expected = dense.log_ratio(pulsars, np.zeros((len(np.concatenate(terms)),) * 2), np.concatenate(terms))
    else:
        expected = dense.log_ratio(pulsars, block_diag(*terms))
    assert expected > 10
    if isinstance(part, pta.WhiteNoise):
        expected += dense.log_ratio_to_raw(pulsars, pulsars[0].noise | pulsars[1].noise)
    model = pta.build_model(pulsars, [QUIET, part])
    flat = pta.FlatPosterior(model)
    assert flat.log_likelihood([simulated.truth[name] for name in flat.names]) == pytest.approx(expected, abs=0.02)

    # A saved run builds the same model again from its tables.
    assert set_up(from_plain(table_of(model)), pulsars, None).build().priors == model.priors
    return simulated, model


@pytest.mark.parametrize("case", COVARIANCES)
def test_a_process(case):
    check_part(*COVARIANCES[case])


@pytest.mark.parametrize("case", DELAYS)
def test_a_signal(case):
    check_part(*DELAYS[case])


@pytest.mark.parametrize("case", ["band noise", "sampled index", "wind's variations", "ridge"])
def test_reconstructions_and_saved_reductions(case, tmp_path):
    part, covariance_of = COVARIANCES[case]
    simulated = pta.simulate(1, [part], pulsars=PULSARS)
    pta.save_reduction(pta.reduce(simulated.pulsars, [part]), tmp_path / "saved.npz")
    model, pulsar = pta.build_model(pta.read(tmp_path / "saved.npz"), [part]), simulated.pulsars[0]
    position = model.unconstrain(model.sample_prior(jax.random.key(0))[0], *model.from_named(simulated.truth))
    positions = jax.tree.map(lambda x: np.repeat(x[None], 100, axis=0), position)
    drawn = pta.reconstruct(jax.random.key(0), model, positions).at_toas(pulsar)["noise"]

    g, covariance = dense.complement(pulsar), covariance_of(pulsar, own_values(pulsar, simulated.truth))
    mean = (
        covariance
        @ g
        @ np.linalg.solve(g.T @ (dense.white_covariance(pulsar) + covariance) @ g, g.T @ pulsar.residuals)
    )
    assert np.all(np.abs(drawn.mean(axis=0) - mean) <= 0.45 * drawn.std(axis=0) + 1e-12) and mean.std() > 1e-7


@pytest.fixture
def tables(tmp_path):
    dates = np.linspace(54000, 56500, 50)
    np.save(tmp_path / "jupiter-setIII-mjd.npy", dates)
    np.save(
        tmp_path / "jupiter-setIII-xyz-svd.npy", 0.02 * np.sin(np.arange(18).reshape(6, 1, 3) * dates[:, None] / 3e3)
    )
    return tmp_path


def test_the_ephemeris(tables):
    dates, shifts = (np.load(tables / f"jupiter-setIII-{name}.npy") for name in ("mjd", "xyz-svd"))
    tilt = np.radians(23.43704)
    to_ecliptic = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)], [0, -np.sin(tilt), np.cos(tilt)]])

    def delay(p, x):
        earth, angle = p.planetssb[:, 2, :3] @ to_ecliptic.T, x["frame_drift_rate"] * (p.toas / DAY - 55197) / 365.25
        moved = np.column_stack([-earth[:, 1] * angle, earth[:, 0] * angle, 0 * angle]) @ to_ecliptic
        for row, planet in enumerate(("jupiter", "saturn", "uranus", "neptune"), 4):
            moved += x[f"d_{planet}_mass"] * p.planetssb[:, row, :3]
        orbit = np.tensordot([x[f"jup_orb_elements_{i}"] for i in range(6)], shifts, 1) @ p.position
        return -moved @ p.position - 9.547918983127075e-4 * np.interp(p.toas / DAY, dates, orbit)

    check_part(pta.ephemeris_errors(tables), delay)
    with pytest.warns(pta.InputWarning, match="outside the ephemeris tables, from MJD 54000 to 56500"):
        pta.build_model([banded_pulsar(0, "C", years=8)], [QUIET, pta.ephemeris_errors(tables)])
    with pytest.raises(pta.InputError, match=r"saturn-setIII-xyz-svd\.npy: cannot read"):
        pta.ephemeris_errors(tables, sat_orb_elements=0.1)


@pytest.mark.parametrize(
    ("part", "field", "column"),
    [
        (pta.solar_wind(), "sunssb", "sunssb"),
        (pta.solar_wind_noise(), "pos_t", "pos_t"),
        (pta.ephemeris_errors(jup_orb_elements=None), "planetssb", "planetssb"),
        (pta.annual_sinusoid("B", index=pta.uniform(0, 4)), "radio_frequencies", "freqs"),
        (pta.kernel_noise("ridge"), "radio_frequencies", "freqs"),
    ],
)
def test_a_missing_column_is_named(part, field, column):
    with pytest.raises(pta.InputError, match=f"pulsar B.*'{column}'"):
        pta.build_model([PULSARS[0], replace(PULSARS[1], **{field: None})], [QUIET, part])


@given(st.floats(-10, 10), st.floats(0.1, 10), st.floats(0, 1), st.floats(100, 1400), st.integers(0, 99))
def test_a_few_nodes_give_every_index(low, width, share, lowest, seed):
    radio = np.random.default_rng(seed).uniform(lowest, 4000, 200)
    nodes, index = IndexNodes.of(radio, low, low + width), low + share * width
    exact = (1400 / radio) ** index
    np.testing.assert_allclose(
        nodes.weights(radio) @ np.exp(index * nodes.log_ratios), exact, atol=TOLERANCE * exact.max()
    )


def test_the_prior_of_the_t_process():
    prior = pta.t_process(log10_A=-14).parameters["alphas"]
    model = pta.build_model(PULSARS[:1], [pta.red_noise(pta.t_process(log10_A=-14, gamma=3), frequencies=2)])
    values = dict(zip(model.priors, (0.3, 40.0), strict=True))
    assert prior.support == (0, np.inf)
    assert model.log_prior(*model.from_named(values)) == pytest.approx(invgamma(1).logpdf([0.3, 40]).sum(), abs=1e-4)


@pytest.mark.parametrize("case", ["ppta_J0030+0451", "solar_wind_binned", "kernel_ridge", "ephemeris", "t_process"])
def test_enterprises_likelihoods(shared, tmp_path, capsys, case):
    reference = json.loads((shared / "reference/enterprise_noise_models.json").read_text())[case]
    (tmp_path / "points.json").write_text(json.dumps(reference["points"]))
    words = ["--config", EXAMPLES / f"reference/{case}.toml"]
    if case.startswith("ppta_"):
        words = ["--config", EXAMPLES / "ppta_dr3.toml", "--pulsars", case.removeprefix("ppta_")]
    words += ["--ephemeris-tables", shared / "data/ephemeris"] * (case == "ephemeris")
    assert (
        main([str(x) for x in ("loglike", shared / "data/ppta_dr3", "--params", tmp_path / "points.json", *words)]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(np.diff(found), np.diff(reference["log_likelihood"]), atol=1e-3)


@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
def test_meerkats_kind_of_model_in_a_real_pulsar(shared):
    setup = pta.read_model_file(EXAMPLES / "meerkat.toml", shared / "data/ppta_dr3/J1832-0836.feather")
    (p,), flat = setup.data, pta.FlatPosterior(setup.build())
    x = {"n_earth": 5, "annual_log10_Amp": -7, "annual_phase": 1, "annual_idx": 3}
    x |= {"bump_log10_Amp": -6.5, "bump_epoch": 59000, "bump_log10_sigma": 2, "bump_sign_param": -0.5, "bump_idx": 6}
    x |= {"chrom_gp_idx": 7.5, "chrom_gp_log10_A": -14.5, "red_noise_log10_A": -13.5, "dm_gp_log10_A": -13.3}
    x |= {"gp_sw_log10_A": -6, "gp_sw_gamma": 1, "chrom_gp_gamma": 2, "red_noise_gamma": 3, "dm_gp_gamma": 2.5}
    of_white = {"efac": 1.2, "tnequad": -6.5, "ecorr": -6.3}
    white = {name: of_white[ending] for name in flat.names if (ending := name.rsplit("_", 1)[1]) in of_white}
    values = white | {f"{p.name}_{name}": value for name, value in x.items()}
    assert set(values) == set(flat.names)

    factors = {"red_noise": np.ones(len(p.toas)), "dm_gp": ratio(p) ** 2, "gp_sw": dense.wind(p)}
    factors["chrom_gp"] = ratio(p) ** x["chrom_gp_idx"]
    waves, covariance = dense.basis(p, np.ptp(p.toas), 120), 0
    for name, factor in factors.items():
        variances = dense.power_law(x[f"{name}_log10_A"], x[f"{name}_gamma"], np.ptp(p.toas), 120)
        covariance += (waves * variances @ waves.T) * np.outer(factor, factor)
    delays = 5 * dense.wind(p) + 1e-7 * np.sin(2 * np.pi * p.toas / YEAR + 1) * ratio(p) ** 3
    delays -= 10**-6.5 * np.exp(-(((p.toas / DAY - 59000) / 100) ** 2) / 2) * ratio(p) ** 6
    expected = dense.log_ratio_to_raw([p], white, covariance, delays)
    assert flat.log_likelihood([values[name] for name in flat.names]) == pytest.approx(expected, abs=0.02)
