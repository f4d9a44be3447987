"""With equal uncertainties, the data fix only one function of an EFAC and its EQUAD."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.moves.blocks import ridges

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

SIGMA = 1e-7
SILENT = pta.red_noise(pta.power_law(log10_A=-20, gamma=1), frequencies=2)
VARIANCES = {
    "t2": lambda efac, equad: efac**2 * (SIGMA**2 + 10 ** (2 * equad)),
    "tn": lambda efac, equad: efac**2 * SIGMA**2 + 10 ** (2 * equad),
}


def model_of(formula):
    white = pta.white_noise(efac=2.0, equad="off")
    pulsars = pta.simulate(0, [white, SILENT], pulsars=1, uncertainty=SIGMA).pulsars
    return pulsars[0], pta.build_model(pulsars, [pta.white_noise(formula=formula), SILENT])


@pytest.mark.parametrize("formula", VARIANCES)
def test_an_efac_follows_its_equad_reversibly(formula):
    _, model = model_of(formula)
    blocked = model.blocks.density
    follow = partial(ridges.follow, blocked, jnp.asarray(ridges.typical_variances(blocked.density.white, blocked.slow)))

    def variance(slow):
        position = model.blocks.position(np.zeros((1, 0), np.float32), np.zeros(0, np.float32), None, slow)
        named = model.to_named(*model.constrain(position)[1:])
        return VARIANCES[formula](named["SIM0000_sim_efac"], named[f"SIM0000_sim_log10_{formula}equad"])

    def moved(efac):
        return follow(jnp.float32([[-1.5, efac]]), jnp.float32([[-0.1, efac]]))

    there, log_jacobian = moved(-0.8)
    assert variance(there) == pytest.approx(variance(np.float32([[-1.5, -0.8]])), rel=1e-4, abs=0)
    slope = (moved(-0.79)[0] - moved(-0.81)[0])[0, 1] / 0.02
    assert float(log_jacobian[0]) == pytest.approx(np.log(slope), abs=1e-3)
    back, log_back = follow(there, there.at[0, 0].set(-1.5))
    np.testing.assert_allclose(back, [[-1.5, -0.8]], atol=1e-5)
    assert float(log_back[0]) == pytest.approx(-float(log_jacobian[0]), abs=1e-4)


@pytest.mark.long
def test_sweeps_cover_the_ridge_quickly_and_exactly():
    pulsar, model = model_of("t2")
    timing = np.linalg.qr(pulsar.design_matrix)[0]
    left = pulsar.residuals - timing @ (timing.T @ pulsar.residuals)
    efac, equad = np.meshgrid(np.linspace(0.01, 4, 8000), np.linspace(-8.5, -5, 351))
    variance = VARIANCES["t2"](efac, equad)
    log_weights = -(left @ left / variance + (len(left) - timing.shape[1]) * np.log(variance)) / 2
    weights = np.exp(log_weights - log_weights.max())

    run = pta.analysis.run(model, chains=2, warmup=100, min_draws=1000, max_draws=1000, progress=False)
    for name, grid in (("SIM0000_sim_efac", efac), ("SIM0000_sim_log10_t2equad", equad)):
        mean = np.average(grid, weights=weights)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert run.diagnostics["ess_bulk"][name] > 800
        assert run.draws[name].mean() == pytest.approx(mean, abs=3.5 * deviation / np.sqrt(800))
        assert run.draws[name].std() == pytest.approx(deviation, rel=0.08)
