"""Samplers of white noise against quadrature of the dense likelihood."""

from functools import cache

import jax
import numpy as np
import pytest

import ptadensity as pta
from samplers.sweeping import BlockPoint
from tests import dense
from tests.arrays import channelled_pulsar, wideband_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

# So few TOAs that a wrong draw of any coefficient would show in the EFAC. The ECORR has a peak and a plateau.
BOUNDS = {"J0_efac": (0.6, 2.6), "J0_log10_ecorr": (-8.5, -5.0), "gw_log10_A": (-14.5, -12.5)}
EFAC, ECORR, AMPLITUDE = (pta.uniform(*bounds) for bounds in BOUNDS.values())
RED = pta.red_noise(pta.power_law(log10_A=-13.2, gamma=2), frequencies=3)
BACKGROUND = pta.common_process(pta.power_law(log10_A=AMPLITUDE, gamma=4), frequencies=2)
PARTS = [pta.white_noise(efac=EFAC, equad="off", ecorr=ECORR, by="pulsar", pulsars=["J0"]), RED, BACKGROUND]


@cache
def pulsars():
    full = channelled_pulsar(4, "J0", months=9, channels=2)
    kept = np.flatnonzero(np.random.default_rng(0).uniform(size=len(full.toas)) < 0.7)
    rows = {name: getattr(full, name)[kept] for name in ("toas", "uncertainties", "design_matrix", "radio_frequencies")}
    few = pta.Pulsar(
        name="J0", residuals=0 * rows["toas"], backends=np.full(len(kept), "A"), position=full.position, **rows
    )
    values = {"J0_efac": 1.3, "J0_log10_ecorr": -6.1, "gw_log10_A": -13.3}
    return pta.simulate(
        1, PARTS, values=values, pulsars=[few, channelled_pulsar(5, "J1", months=6, channels=1)]
    ).pulsars


@cache
def exact():
    """Each parameter's mean and deviation, the share of the ECORR's plateau, and ln Z."""
    axes = [
        low + (high - low) * (np.arange(n) + 0.5) / n
        for (low, high), n in zip(BOUNDS.values(), (14, 21, 8), strict=True)
    ]
    covariances = []
    for amplitude in axes[2]:
        eta = {"red_noise_log10_A": [-13.2] * 2, "red_noise_gamma": [2] * 2, "gw_log10_A": amplitude, "gw_gamma": 4}
        matrix, phi = dense.ng15_like(pulsars(), eta, 3, 2)
        covariances.append(matrix @ phi @ matrix.T)
    g = dense.block_diag(*map(dense.complement, pulsars())) * 1e6
    data, reduced = g.T @ np.concatenate([pulsar.residuals for pulsar in pulsars()]), g.T @ np.array(covariances) @ g
    log_likelihoods = np.zeros(tuple(map(len, axes)))
    for i, j in np.ndindex(log_likelihoods.shape[:2]):
        first = dense.with_values(pulsars()[0], {"J0_A_efac": axes[0][i], "J0_A_log10_ecorr": axes[1][j]})
        totals = g.T @ dense.block_diag(*map(dense.white_covariance, [first, pulsars()[1]])) @ g + reduced
        log_likelihoods[i, j] = -(np.linalg.solve(totals, data) @ data + np.linalg.slogdet(totals)[1]) / 2
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    log_evidence = np.log(weights.mean()) + log_likelihoods.max()
    weights /= weights.sum()
    grids = dict(zip(BOUNDS, np.meshgrid(*axes, indexing="ij"), strict=True))
    means = {name: np.sum(weights * grid) for name, grid in grids.items()}
    deviations = {name: np.sqrt(np.sum(weights * (grid - means[name]) ** 2)) for name, grid in grids.items()}
    return means, deviations, weights[:, axes[1] < -7].sum(), log_evidence


def assert_exact(run):
    means, deviations, plateau, _ = exact()
    assert 0.1 < plateau < 0.5
    assert run.converged
    for name, draws in run.draws.items():
        error = deviations[name] / np.sqrt(run.diagnostics["ess_bulk"][name])
        assert draws.mean() == pytest.approx(means[name], abs=3.5 * error), name
        assert draws.std() == pytest.approx(deviations[name], abs=3.5 * error), name
    error = np.sqrt(plateau * (1 - plateau) / run.diagnostics["ess_bulk"]["J0_log10_ecorr"])
    assert np.mean(run.draws["J0_log10_ecorr"] < -7) == pytest.approx(plateau, abs=3.5 * error)


def test_sweeps_are_exact_and_so_is_a_bayes_factor():
    """One test, as both share a compiled program."""
    model = pta.build_model(pulsars(), PARTS)
    # The other model has no white noise among its parts, and so its likelihood is relative to another constant.
    first = dense.with_values(pulsars()[0], {"J0_A_efac": 1.6})
    fixed = pta.build_model([first, pulsars()[1]], PARTS[1:])
    amplitudes = np.linspace(-14.5, -12.5, 41)[1::2]
    values = []
    for amplitude in amplitudes:
        eta = {"red_noise_log10_A": [-13.2] * 2, "red_noise_gamma": [2] * 2, "gw_log10_A": amplitude, "gw_gamma": 4}
        matrix, phi = dense.ng15_like(pulsars(), eta, 3, 2)
        values.append(dense.log_likelihood([first, pulsars()[1]], matrix @ phi @ matrix.T))
    expected = exact()[3] - np.logaddexp.reduce(values) + np.log(len(values))
    factor = pta.analysis.compare(model, fixed, chains=2, warmup=100, min_draws=800, progress=False)
    assert_exact(factor.runs[0])
    assert factor.log_value == pytest.approx(expected, abs=4 * factor.log_error + 0.02)

    other = pta.build_model(
        pta.simulate(2, PARTS[1:], pulsars=[first, pulsars()[1]]).pulsars, PARTS[1:], allow_suspect=True
    )
    with pytest.raises(pta.InputError, match="different TOAs or residuals in J0"):
        pta.analysis.compare(model, other)


def test_the_jump_gives_the_fall_in_the_density_and_moves_the_ecorr():
    """Its steps are reversible, so this Hastings term makes the whole of it acceptable."""
    model = pta.build_model(pulsars(), PARTS)
    position = model.prior_position(jax.random.key(0))
    seen = set()
    for i in range(6):
        proposed, hastings = model.jump(jax.random.key(i), position)
        fall = model.unconstrained_logdensity(position) - model.unconstrained_logdensity(proposed)
        assert float(hastings) == pytest.approx(float(fall), abs=2e-3)
        position = proposed
        seen.add(float(position["eta"]["white_log10_ecorr"][0]))
    assert len(seen) > 3


def test_the_auxiliary_draws_give_the_slope_of_the_dense_likelihood():
    """Fisher's identity: over exact draws, the mean slope of the density given them is that of the marginal one."""
    array = [channelled_pulsar(6, "J0", months=6, channels=2), wideband_pulsar(7, "J1")]
    model = pta.build_model(array, [pta.white_noise(dmjump="dictionary"), RED])
    slow = model.blocks.slow
    start = np.where(slow.start < -1.5, 0.3, slow.start).astype(np.float32)  # off the plateaus
    own, shared = np.zeros((2, 0), np.float32), np.zeros(0, np.float32)
    point, (factors,) = BlockPoint(own, shared, None, start), slow.conditionals
    stages = *factors.children, *factors.children[0].children
    draws = [[factors.condition(None, slow.settle(start), point, None)] * 400]
    for number, stage in enumerate(stages):
        keys = jax.random.split(jax.random.key(number), 400)
        draws.append([stage.condition(*each, point, None) for each in zip(keys, draws[-1], strict=True)])
    matrices = [dense.basis(pulsar, dense.array_span(array), 3) for pulsar in array]
    covariance = dense.block_diag(*(m * dense.power_law(-13.2, 2, dense.array_span(array), 3) @ m.T for m in matrices))

    def dense_value(coordinates):
        named = model.to_named(*model.constrain(model.blocks.position(own, shared, None, coordinates))[1:])
        return dense.log_likelihood([dense.with_values(p, dict(p.noise) | named) for p in array], covariance)

    everyone = np.ones(len(array), bool)
    for group, slot in zip(*np.nonzero(slow.labels >= 0), strict=True):
        ends = [start.copy(), start.copy()]
        ends[0][group, slot] += 0.004
        ends[1][group, slot] -= 0.004
        ((stage, drawn),) = [each for each in zip(stages, draws[1:], strict=True) if each[0].deciders[group] >= 0]
        points = [point._replace(slow=end) for end in ends]
        rises = [
            np.subtract(*(np.asarray(stage.log_terms(each, end, everyone)) for end in points)).sum() for each in drawn
        ]
        error = np.std(rises) / np.sqrt(len(rises))
        assert np.mean(rises) == pytest.approx(dense_value(ends[0]) - dense_value(ends[1]), abs=4 * error + 2e-4)


@pytest.mark.long
def test_nuts_is_exact():
    model = pta.build_model(pulsars(), PARTS)
    assert_exact(pta.analysis.run(model, sampler="nuts", chains=2, min_draws=800, progress=False))
