from dataclasses import replace
from unittest.mock import patch

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptadensity as pta
from ptadensity.core.reduction.from_products import root_of_products
from tests import dense
from tests.arrays import awkward_array, awkward_pulsar

PROCESSES = [pta.red_noise(frequencies=6)]


def assert_holds_products(root, projection, gram, overlap):
    np.testing.assert_array_equal(root, np.triu(root))
    np.testing.assert_allclose(root.T @ root, gram, atol=1e-8 * np.abs(gram).max())
    np.testing.assert_allclose(root.T @ projection, overlap, atol=1e-6 * np.abs(overlap).max())


@given(st.integers(0, 10**6), st.integers(6, 30), st.sampled_from(["plain", "null column", "repeated column"]))
def test_matches_dense_products(seed, epochs, timing):
    pulsar = awkward_pulsar(seed, "J1", epochs=epochs)
    gram, overlap = dense.products(pulsar, dense.basis(pulsar, np.ptp(pulsar.toas), 6))
    design = pulsar.design_matrix
    extra = {"plain": design[:, :0], "null column": 0 * design[:, :1], "repeated column": 3 * design[:, 1:2]}[timing]
    reduction = pta.reduce([replace(pulsar, design_matrix=np.hstack([extra, design]))], PROCESSES)
    assert_holds_products(reduction.roots[0], reduction.projections[0], gram, overlap)


@given(st.integers(0, 10**6), st.integers(1, 40), st.booleans())
def test_stretches_of_time_match_dense_products(seed, rows, in_order):
    """With windows like DMX's, and blocks so small that most cuts would split an epoch."""
    pulsar = awkward_pulsar(seed, "J1", epochs=30)
    order = np.argsort(pulsar.toas) if in_order else np.arange(len(pulsar.toas))
    windows = np.digitize(pulsar.toas, np.quantile(pulsar.toas, [0.2, 0.4, 0.6, 0.8]))[:, None] == np.arange(4)
    pulsar = replace(
        pulsar, design_matrix=np.hstack([windows / pulsar.radio_frequencies[:, None] ** 2, pulsar.design_matrix])
    )
    gram, overlap = dense.products(pulsar, dense.basis(pulsar, np.ptp(pulsar.toas), 6))
    fields = ("toas", "residuals", "uncertainties", "backends", "design_matrix", "radio_frequencies")
    with patch("ptadensity.core.reduction.columns.BLOCK_ROWS", rows):
        reduction = pta.reduce([replace(pulsar, **{name: getattr(pulsar, name)[order] for name in fields})], PROCESSES)
    assert_holds_products(reduction.roots[0], reduction.projections[0], gram, overlap)


def test_root_of_singular_products():
    pulsars = awkward_array()
    gram, overlap = dense.products(pulsars[1], dense.basis(pulsars[1], dense.array_span(pulsars), 12))
    root, projection = root_of_products(gram, overlap, "here")
    assert len(root) < 24
    assert_holds_products(root, projection, gram, overlap)


def test_is_a_pytree_of_float64():
    leaves = jax.tree.leaves(pta.reduce(awkward_array(), PROCESSES))
    assert len(leaves) == 9
    assert {leaf.dtype for leaf in leaves} == {np.dtype(float)}


def test_leaves_the_pulsars_untouched():
    pulsar, copy = awkward_pulsar(0, "J1"), awkward_pulsar(0, "J1")
    pta.reduce([pulsar], PROCESSES)
    for field in ("design_matrix", "residuals", "uncertainties"):
        np.testing.assert_array_equal(getattr(pulsar, field), getattr(copy, field))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: [], "no pulsars"),
        (lambda p: [p, p], "J1 is present 2 times"),
        (lambda p: [replace(p, toas=p.toas / 86400)], "MJD"),
        (lambda p: [replace(p, toas=np.r_[0, p.toas[1:]])], "a century from the others"),
        (lambda p: [p, replace(awkward_pulsar(0, "J2"), toas=p.toas - 4.6e9)], "one zero of time"),
        (lambda p: [replace(p, uncertainties=1e6 * p.uncertainties)], "not microseconds"),
        (lambda p: [replace(p, position=2 * p.position)], "unit vector"),
        (lambda p: [replace(p, residuals=p.residuals[1:])], "residuals have shape"),
        (lambda p: [replace(p, name="J 1")], "one printable word"),
        (lambda p: [replace(p, design_matrix=np.eye(len(p.toas)))], "leave nothing"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(pta.InputError, match=message):
        pta.reduce(change(awkward_pulsar(0, "J1")))
