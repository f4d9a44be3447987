"""Wide noise models, whose processes are slow coordinates, against the model's own density in float64."""

import jax
import numpy as np
import pytest

import ptadensity as pta
from ptadensity.moves.blocks import grams
from tests.arrays import banded_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

LOUD = pta.power_law(log10_A=pta.uniform_amplitude(-15, -12.5))
LOW = pta.select_toas(radio_frequencies=(None, 960))
NOISE = [
    pta.red_noise(LOUD, frequencies=2, span="pulsar"),
    pta.red_noise(LOUD, frequencies=70, span="pulsar", name="hf", pulsars=["A"]),  # it shares the red noise's columns
    pta.dm_noise(LOUD, frequencies={"A": 6, "B": 3}),
    pta.chromatic_noise(LOUD, frequencies=2, pulsars=["A", "B"]),
    pta.red_noise(LOUD, frequencies=4, selection=LOW, name="band", pulsars=["B"]),
    pta.chromatic_noise(pta.power_law(log10_A=-13, gamma=1), index=1, frequencies=2, name="fixed"),
    pta.common_process(LOUD, frequencies=2),
]
WHITE = pta.white_noise(equad="off", ecorr="off", pulsars=["B"])


@pytest.mark.parametrize("more", [[], [WHITE, pta.solar_wind(by_pulsar=True)]], ids=["alone", "with others"])
@jax.enable_x64()
def test_the_terms_of_the_sweeps_and_of_each_stage(more, monkeypatch):
    monkeypatch.setattr(grams, "MOST_WASTE", 1000)
    pulsars = [banded_pulsar(i, name, epochs=8, years=4 + i) for i, name in enumerate("ABC")]
    model = pta.build_model(pulsars, NOISE + more, dtype=np.float64)
    blocks, random = model.blocks, np.random.default_rng(0)
    assert blocks.own.shape == (3, 2)

    def normals(labels):
        return 0.5 * random.normal(size=labels.shape) * (labels >= 0)

    own, shared, slow = map(normals, (blocks.own, blocks.shared, blocks.slow.labels))
    own[0] = -1.6, 0.8  # a flat spectrum, on which the number of frequencies tells
    latent = jax.tree.map(lambda zeros: random.normal(size=zeros.shape), blocks.latents.zeros)

    def expected(slow, own=own):
        squares = sum(np.sum(array**2) for array in jax.tree.leaves((own, shared, latent, slow)))
        return float(model.unconstrained_logdensity(blocks.position(own, shared, latent, slow))) + squares / 2

    settled = blocks.slow.settle(slow)
    terms = blocks.log_terms(blocks.summarize(own, settled), blocks.prepare(shared, latent))
    assert terms.sum() == pytest.approx(expected(slow), abs=1e-5)

    of_marginal = blocks.slow.stages[: 4 if more else 3]  # the three foci, and the signals
    for stage in of_marginal:
        drawn = stage.draw(jax.random.key(0), None, settled, slow, own, shared, latent)
        moved = np.where(stage.rounds[:, None] >= 0, normals(blocks.slow.labels), slow)
        rises = stage.terms(drawn, moved, np.ones(3, bool)) - stage.terms(drawn, slow, np.ones(3, bool))
        rise, some = rises.sum(), np.array([False, True, False])
        assert (stage.terms(drawn, moved, some) - stage.terms(drawn, slow, some))[1] == pytest.approx(float(rises[1]))
        assert rise == pytest.approx(expected(moved) - expected(slow), abs=1e-5) and abs(rise) > 0.01
    assert sum((stage.rounds >= 0).sum() for stage in of_marginal[:3]) == 6

    together, wanted = blocks.slow.together, np.array([True, True, False])
    assert together.own[:2].all() and together.rooms.tolist() == [136 + 12, 8 + 6, 0]
    for pair in ([0, 1], [1, 2], [0, 2]):  # any two of a pulsar's three processes move with its red noise
        chosen = np.zeros(len(slow), bool)
        for pulsar in range(2):
            chosen[np.flatnonzero((blocks.slow.blocks == pulsar) & (together.widths >= 0))[pair]] = True
        prepared = together.prepare(chosen, wanted, settled, slow, own, shared, latent)
        moved = (
            np.where(chosen[:, None], normals(blocks.slow.labels), slow),
            own + normals(blocks.own) * wanted[:, None],
        )
        before, after = (together.terms(prepared, wanted, *at, shared, latent)[:2].sum() for at in ((slow, own), moved))
        assert after - before == pytest.approx(expected(*moved) - expected(slow), abs=1e-5)

    (stage,) = [stage for stage in of_marginal if stage.jump]  # A's red noise and its hf noise try each other's values
    drawn = stage.draw(jax.random.key(0), None, settled, slow, own, shared, latent)

    def after_jumps(slow, own):
        keys = jax.random.split(jax.random.key(0), 8000)
        found = jax.device_get(jax.lax.map(lambda key: stage.jump(key, drawn, slow, own, shared, latent), keys))
        moved = np.any(found[1] != own, axis=(1, 2))
        return moved.mean(), [each[moved][0] for each in found]

    forth, (other_slow, other_own) = after_jumps(slow, own)
    back, start = after_jumps(other_slow, other_own)
    assert all(map(np.array_equal, start, (slow, own))) and np.array_equal(other_own[1:], own[1:])
    assert max(forth, back) == 1 and min(forth, back) < 0.8
    assert np.log(forth / back) == pytest.approx(float(expected(other_slow, other_own) - expected(slow)), abs=0.15)

    if more:  # each pulsar takes or leaves a try by itself
        other = normals(blocks.slow.labels)
        taken = np.array([True, False, True])
        mixed = blocks.slow.select(taken, blocks.slow.settle(other), settled)
        terms = blocks.log_terms(blocks.summarize(own, mixed), blocks.prepare(shared, latent))
        assert terms.sum() == pytest.approx(expected(np.where(taken[blocks.slow.blocks, None], other, slow)), abs=1e-5)
