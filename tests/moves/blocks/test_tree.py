"""Every kind of Gaussian model's terms and conditionals, against the model's own density in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
import samplers
from ptadensity.moves.blocks import grams
from ptadensity.moves.blocks.audit import host_logdensity
from samplers.sweeping import BlockPoint, Chosen
from tests.arrays import banded_pulsar

pytestmark = pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")

PULSARS = [banded_pulsar(i, name, epochs=8, years=4 + i) for i, name in enumerate("ABC")]
LOUD = pta.power_law(log10_A=pta.uniform_amplitude(-15, -12.5))
LOW = pta.select_toas(radio_frequencies=(None, 960))
RED, BACKGROUND = pta.red_noise(LOUD, frequencies=2, span="pulsar"), pta.common_process(LOUD, frequencies=2)
WIDE = [
    RED,
    pta.red_noise(LOUD, frequencies=70, span="pulsar", name="hf", pulsars=["A"]),  # it shares the red noise's columns
    pta.dm_noise(LOUD, frequencies={"A": 6, "B": 3}),
    pta.chromatic_noise(LOUD, frequencies=2, pulsars=["A", "B"]),
    pta.red_noise(LOUD, frequencies=4, selection=LOW, name="band", pulsars=["B"]),
    pta.chromatic_noise(pta.power_law(log10_A=-13, gamma=1), index=1, frequencies=2, name="fixed"),
    BACKGROUND,
]
EFACS = pta.population(0.5, 2, mean=pta.uniform(0.8, 1.5), sigma=pta.uniform(0.1, 1))
INDEX = pta.chromatic_noise(LOUD, index=pta.uniform(1, 5), frequencies={"A": 3, "B": 2}, name="free")
KERNEL = pta.kernel_noise("squared_exponential", knot_days=200, log10_sigma=pta.uniform(-7, -5.5), pulsars=["B", "C"])


def bumps(pulsar):
    centres = PULSARS[0].toas.min() + 4e7 * np.arange(4)
    return np.exp(-(((pulsar.toas[:, None] - centres) / 3e7) ** 2))


def neighbours(places, log10_sigma, length):
    return 100**log10_sigma * jnp.exp(-jnp.abs(places[:, None] - places) / length)


COMMON_KERNEL = pta.custom_process(
    bumps,
    {"log10_sigma": pta.uniform(-7, -5), "length": pta.uniform(0.5, 3)},
    covariance=neighbours,
    orf="hd",
    name="k",
)
CLOCK = pta.common_process(LOUD, frequencies=2, orf="monopole", name="clock")
KINDS = {  # the parts, and the number of conditionals
    "many processes": (WIDE, 2),
    "mixed columns": (
        [
            RED,
            INDEX,
            KERNEL,
            pta.red_noise(pta.t_process(log10_A=pta.uniform(-15, -13)), frequencies=7, name="t"),
            BACKGROUND,
            CLOCK,
        ],
        1,
    ),
    "with white noise and signals": (
        [
            *WIDE[::2],
            INDEX,
            COMMON_KERNEL,
            pta.white_noise(efac=EFACS, pulsars=["B"]),
            pta.solar_wind(),
            pta.annual_sinusoid("B"),
        ],
        6,
    ),
}


def some_point(blocks, seed):
    random = np.random.default_rng(seed)
    labels = blocks.own, blocks.shared, blocks.slow.labels
    own, shared, slow = (0.5 * random.normal(size=each.shape) * (each >= 0) for each in labels)
    return BlockPoint(
        own, shared, jax.tree.map(lambda zeros: random.normal(size=zeros.shape), blocks.latents.zeros), slow
    )


@pytest.mark.parametrize("kind", [*list(KINDS)[:2], pytest.param(list(KINDS)[2], marks=pytest.mark.long)])
@jax.enable_x64()
def test_the_terms_and_every_conditional_are_those_of_the_density(kind, monkeypatch):
    monkeypatch.setattr(grams, "MOST_WASTE", 1000)  # so that these small pulsars fall into several groups
    parts, count = KINDS[kind]
    model = pta.build_model(PULSARS, parts, dtype=np.float64)
    blocks, point = model.blocks, some_point(model.blocks, 0)
    assert len(samplers.sweeping.blocked_target(blocks, None)[0].slow.conditionals) == count
    samplers.check(blocks, jax.random.key(0), logdensity=model.unconstrained_logdensity)

    # The constants are right too, which the check leaves out.
    position, summaries = blocks.position(*point), blocks.summarize(point.own, blocks.slow.settle(point.slow))
    found = blocks.log_terms(summaries, blocks.prepare(point.shared, point.latent)).sum()
    found -= sum(np.sum(array**2) for array in jax.tree.leaves(point)) / 2
    if blocks.latents.log_hidden:
        found -= blocks.latents.log_hidden(
            blocks.latents.condition(summaries, point.shared), point.shared, point.latent
        )
    expected = float(model.unconstrained_logdensity(position))
    assert float(found) == pytest.approx(expected, abs=1e-5)
    assert host_logdensity(model.density, position) == pytest.approx(expected, abs=1e-5)


def test_a_swap_moves_only_what_its_conditional_frees():
    """Both processes have dropout switches, which swap too. That of the background is held."""
    red = pta.red_noise(LOUD, frequencies=2, dropout=True)
    wide = pta.red_noise(LOUD, frequencies=70, name="hf", dropout=True)
    blocks = pta.build_model(PULSARS, [red, wide, pta.common_process(LOUD, frequencies=2, dropout=True)]).blocks
    (conditional,) = blocks.slow.conditionals
    (places,) = conditional.proposals[0].args
    assert len(places.pulsars) == 3 * 3 and conditional.own[places.pulsars, places.own_slots].all()
    assert conditional.own.sum(axis=1).tolist() == [3] * 3 and blocks.own.shape == (3, 4)


def test_a_sampled_index_adds_no_columns():
    model = pta.build_model(PULSARS, [RED, INDEX])
    assert model.blocks.density.layout.used.sum(axis=1).tolist() == [4 + 6, 4 + 4, 4]
    assert model.density.layout.shape[1] > 20


def test_red_noise_swaps_with_its_slow_twin_while_that_is_kept():
    model = pta.build_model(PULSARS, WIDE)
    blocks, point = model.blocks, jax.tree.map(np.float32, some_point(model.blocks, 1))
    narrow, wide = blocks.slow.conditionals
    assert narrow.room.tolist() == [136, 8, 0] and wide.room.tolist() == [136 + 12, 8 + 6, 0]
    (swap,), key = narrow.proposals, jax.random.key(0)

    def named(point):
        return model.to_named(*model.constrain(blocks.position(*point))[1:])

    def after_swap(groups):
        cache = narrow.condition(key, blocks.slow.settle(point.slow), point, Chosen(groups, np.ones(3, bool)))
        return named(swap(key, cache, point)[0])

    before = named(point)
    exchanged = {
        f"A_{one}_{name}": before[f"A_{other}_{name}"]
        for one, other in (("hf", "red_noise"), ("red_noise", "hf"))
        for name in ("log10_A", "gamma")
    }
    assert after_swap(narrow.sizes == 136) == before | exchanged
    assert after_swap(narrow.sizes == 12) == before
