"""The conditional of ECORRs with every coefficient integrated out, against the dense likelihood."""

from contextlib import nullcontext
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import ndtri

import ptadensity as pta
from ptadensity.core.white import columns
from samplers.runtime.trees import stack
from samplers.sweeping import BlockPoint, Chosen
from tests import dense
from tests.arrays import banded_pulsar
from tests.platforms import as_on_an_accelerator

LOW = pta.select_toas(radio_frequencies=(None, 2000))
PARTS = [
    pta.white_noise(equad="off", by="pulsar", ecorr=pta.uniform(-7.5, -5.5), ecorr_by={"all": LOW | ~LOW, "low": LOW}),
    pta.red_noise(pta.power_law(log10_A=-13, gamma=3), frequencies=3),
    pta.dm_noise(pta.power_law(log10_A=-13.2, gamma=2), frequencies=4),
    pta.annual_sinusoid("B", log10_Amp=-6.3, phase=1),
]


def with_dm_windows(pulsar):
    """The first three pairs of epochs have a DM of their own, which the tiles treat as bins."""
    windows = (np.arange(len(pulsar.toas)) // 12)[:, None] == np.arange(3)
    design = np.column_stack([pulsar.design_matrix, windows * (1400 / pulsar.radio_frequencies[:, None]) ** 2])
    return replace(pulsar, design_matrix=design, noise={})


PULSARS = [with_dm_windows(banded_pulsar(i, name, epochs=9 + 3 * i)) for i, name in enumerate("AB")]


def dense_value(pulsar, named):
    span, is_low = dense.array_span(PULSARS), pulsar.radio_frequencies < 2000
    same_epoch = np.abs(pulsar.toas[:, None] - pulsar.toas) < 1
    total = np.diag((named[f"{pulsar.name}_efac"] * pulsar.uncertainties) ** 2)
    total += same_epoch * 100 ** float(named[f"{pulsar.name}_all_log10_ecorr"])
    total += same_epoch * np.outer(is_low, is_low) * 100 ** float(named[f"{pulsar.name}_low_log10_ecorr"])
    for index, count, spectrum in ((0, 3, (-13, 3)), (2, 4, (-13.2, 2))):
        matrix = dense.basis(pulsar, span, count, index)
        total += matrix * dense.power_law(*spectrum, span, count) @ matrix.T
    wave = np.sin(2 * np.pi * pulsar.toas / dense.YEAR + 1) * (1400 / pulsar.radio_frequencies) ** 2
    g = dense.complement(pulsar) * 1e6
    total, left = g.T @ total @ g, (pulsar.residuals - 10**-6.3 * wave * (pulsar.name == "B")) @ g
    return -(left @ np.linalg.solve(total, left) + np.linalg.slogdet(total)[1]) / 2


@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
@pytest.mark.parametrize("platform", [nullcontext, as_on_an_accelerator])
def test_its_changes_are_those_of_the_dense_likelihood(platform, monkeypatch):
    """A has room for both of its ECORRs, which overlap, and B for either."""
    monkeypatch.setattr(columns, "MOST_FEATURES", 0)  # so that these small pulsars count as wide
    model = pta.build_model(PULSARS, PARTS)
    blocks, conditional = model.blocks, model.blocks.slow.conditionals[-1]
    groups = np.flatnonzero(conditional.deciders >= 0)
    assert sorted(conditional.sizes[groups]) == [9, 9, 12, 12] and conditional.room.tolist() == [20, 20]

    def point_at(slow):
        return BlockPoint(np.zeros((2, 0), np.float32), np.zeros(0, np.float32), None, slow.astype(np.float32))

    @jax.jit
    def change(chosen, start, end):
        with jax.enable_x64(False):
            cache = conditional.condition(None, None, start, chosen)
            before, after = (conditional.log_terms(cache, point, chosen.blocks) for point in (start, end))
        return after - before

    vectorized = jax.jit(jax.vmap(change, (None, 0, 0)))

    def expected(point):
        named = model.to_named(*model.constrain(blocks.position(*point))[1:])
        return np.array([dense_value(pulsar, named) for pulsar in PULSARS])

    random, of_b = np.random.default_rng(0), groups[conditional.deciders[groups] == 1]
    for left_out in (*of_b, *of_b):
        is_chosen = np.isin(np.arange(len(conditional.sizes)), np.setdiff1d(groups, left_out))
        start = blocks.slow.start + 0.3 * random.normal(size=blocks.slow.start.shape)
        points = point_at(start), point_at(np.where(is_chosen[:, None], random.normal(size=start.shape), start))
        with platform(), jax.enable_x64():  # as vectorized chains call it
            found = np.asarray(vectorized(Chosen(is_chosen, np.ones(2, bool)), *stack([points] * 2)))[1]
        assert found == pytest.approx(expected(points[1]) - expected(points[0]), abs=2e-3)
        assert np.abs(found).min() > 0.05


@pytest.mark.filterwarnings("ignore::ptadensity.InputWarning")
def test_it_keeps_out_of_where_float32_fails(monkeypatch):
    """A jump absorbs the ECORR's one epoch, of 20 ns. So ln Z does not depend on it, however large it is."""
    monkeypatch.setattr(columns, "MOST_FEATURES", 0)
    blank = banded_pulsar(0, "A", epochs=9)
    is_rare = np.arange(len(blank.toas)) < 6
    pulsar = replace(
        blank,
        backends=np.where(is_rare, "rare", "usual"),
        uncertainties=np.where(is_rare, 2e-8 * np.sqrt(6), blank.uncertainties),
        residuals=np.where(is_rare, 0.1, 1) * blank.residuals,
        design_matrix=np.column_stack([blank.design_matrix, is_rare]),
        noise={},
    )
    layers = {"ecorr": pta.uniform(-8, -3), "ecorr_by": {"rare": pta.select_toas(backend="rare")}}
    model = pta.build_model([pulsar], [pta.white_noise(efac=1, equad="off", **layers), *PARTS[1:3]])
    conditional, chosen = model.blocks.slow.conditionals[-1], Chosen(np.ones(1, bool), np.ones(1, bool))

    def terms(start, tries):
        start, *tries = (
            BlockPoint(
                np.zeros((1, 0), np.float32), np.zeros(0, np.float32), None, np.float32([[ndtri((each + 8) / 5)]])
            )
            for each in (start, *tries)
        )
        cache = conditional.condition(None, None, start, chosen)
        return np.concatenate([conditional.log_terms(cache, point, chosen.blocks) for point in tries])

    found = terms(-7, [-7.9, -6, -5.9, -4])  # the limit is at -5.96
    assert abs(found[1] - found[0]) < 0.004 and np.isneginf(found[2:]).all()
    assert np.isneginf(terms(-5, [-5, -7])).all()
