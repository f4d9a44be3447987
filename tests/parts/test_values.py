"""Parts are values: they can be pickled, and they share a compiled program exactly when their numbers are the same."""

import pickle
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import ptadensity as pta
from ptadensity._base.pytrees import value_key
from ptadensity.inputs.config.tabulated import tabulated_orf, tabulated_prior, tabulated_spectrum
from ptadensity.parts.priors.definite import uniform_where_definite
from ptadensity.parts.priors.distances import joint_prior


def first(x, *others, **parameters):
    return x


def second(x, *others, **parameters):
    return x  # the same numbers, which no table of a function's values could prove


def distances(kind, value, error):
    return joint_prior([pta.distance_prior("normal", 1, 0.2), pta.distance_prior(kind, value, error)])


def definite(coupling):
    return uniform_where_definite(np.array([[[0, coupling], [coupling, 0]]]))


U, V = pta.uniform(2.5, 3), pta.periodic(2.5, 3)  # which even have the same description
SKY = {"cos_gwtheta": (0.1, 0.2), "gwphi": (U, V)}
BOUNDS = {"low": (1, 2), "high": (5, 6)}
LAW = {"log10_A": (-14, -15, {"A": -14}, {"B": -14}, {"A": -15}), "gamma": (U, V, 3)}
BINARY = SKY | {"log10_fgw": (-8, -8.1), "log10_mc": (9, 8), "cos_inc": (0, 1), "psi": (U, V), "phase0": (U, V)}
DISTANCES = (
    {},
    {"A": 1.0},
    {"A": 2.0},
    {"A": pta.distance_prior("dm", 1, 0.2)},
    {"A": pta.distance_prior("dm", 1, 0.3)},
)

# Each part, with the values to try for each of its arguments. The first values make the part that the others vary.
CATALOGUE = [
    (pta.uniform, BOUNDS),
    (pta.periodic, BOUNDS),
    (pta.log_uniform, BOUNDS),
    (pta.uniform_amplitude, BOUNDS),
    (pta.normal, {"mean": (1, 2), "sigma": (5, 6)}),
    (pta.truncated_normal, BOUNDS | {"mean": (1, 2), "sigma": (5, 6)}),
    (pta.custom_prior, BOUNDS | {"logpdf": (first, second)}),
    (pta.population, BOUNDS | {"mean": (U, V, 3, 4), "sigma": (U, V, 3, 4)}),
    (pta.distance_prior, {"kind": ("normal", "parallax", "dm"), "value": (1, 2), "error": (0.1, 0.2)}),
    (distances, {"kind": ("normal", "parallax", "dm"), "value": (1, 2), "error": (0.1, 0.2)}),
    (definite, {"coupling": (2.0, 3.0)}),
    (tabulated_prior, {"points": ([0, 1, 3], [0, 2, 3]), "density": ([1, 2, 1], [1, 3, 1])}),
    (pta.power_law, LAW),
    (pta.turnover, LAW | {"lf0": (-8, -9), "kappa": (1, 2), "beta": (1, 2)}),
    (pta.broken_power_law, LAW | {"log10_fb": (-8, -9), "kappa": (1, 2), "delta": (1, 2)}),
    (pta.free_spectrum, {"log10_rho": (-7, [-7, -8], [-8, -7], np.array([-7, -9]), pta.uniform(-9, -4))}),
    (
        pta.custom_spectrum,
        {"log_variance": (first, second), "a": (U, V), "per_frequency": ((), "a"), "amplitude_parameter": (None, "a")},
    ),
    (tabulated_spectrum, {"hertz": ([1e-9, 1e-7], [2e-9, 1e-7]), "psd": ([2, 1], [3, 1]), "log10_scale": (0, U)}),
    (pta.binned_orf, {"edges": ([0, 90, 180], [0, 80, 180], [0, 180])}),
    (pta.spline_orf, {"knots": ([0, 90, 180], [0, 80, 180], [0, 180])}),
    (pta.legendre_orf, {"degree": (2, 3)}),
    (tabulated_orf, {"angles": ([0, 90, 180], [0, 80, 180]), "values": ([0.5, 0, 0.2], [0.5, 0, 0.3])}),
    (pta.student_t, {"nu": (U, V, 3, 4)}),
    (
        pta.custom_distribution,
        {"logpdf": (first, second), "moments": (None, first), "draw": (None, first), "a": (U, 1)},
    ),
    (
        pta.continuous_wave,
        BINARY | {"log10_h": (-14, -15), "p_phase": (U, V), "distances": DISTANCES, "reference_mjd": (53000, 54000)},
    ),
    (partial(pta.continuous_wave, name="other"), {"log10_dist": (1, 2), "pulsar_term": (True, False)}),
    (pta.burst_with_memory, SKY | {"t0": (55000, 55001), "log10_h": (-14, -15), "gwpol": (U, V), "name": ("a", "b")}),
    (
        pta.exponential_dip,
        {"pulsar": ("A", "B"), "t0": (55000, 55001), "log10_Amp": (-6, -7), "log10_tau": (U, V), "index": (2, 1)},
    ),
    (
        pta.custom_signal,
        {
            "delay": (first, second),
            "parameters": ({"a": U}, {"a": V}, {"b": U}),
            "name": ("a", "b"),
            "max_frequency": (None, 1e-8, 2e-8),
            "pulsars": (None, ["A"], ["B"]),
            "chromatic_index": (0, 2),
        },
    ),
]


def variants(make, choices):
    usual = {name: values[0] for name, values in choices.items()}
    changes = [{name: value} for name, values in choices.items() for value in values[1:]]
    return [make(**usual | change) for change in [{}, *changes]]


def test_parts_are_equal_exactly_when_their_arguments_are():
    seen = {}
    for make, choices in CATALOGUE:
        for part, again in zip(variants(make, choices), variants(make, choices), strict=True):
            key = value_key(part)
            assert key == value_key(again) == value_key(pickle.loads(pickle.dumps(part))), part
            assert key not in seen, (part, seen[key])
            seen[key] = part


@pytest.mark.parametrize(
    "prior", [pta.truncated_normal(3, 2, 0, 7), pta.custom_prior(first, 0, 1), distances("dm", 2, 0.4)], ids=repr
)
def test_an_unpickled_prior_gives_the_same_numbers(prior):
    copy = pickle.loads(pickle.dumps(prior))
    x = jnp.array([0.3, 0.9])
    np.testing.assert_array_equal(copy.logpdf(x), prior.logpdf(x))
    np.testing.assert_array_equal(copy.from_normal(x), prior.from_normal(x))


def test_a_part_does_not_change_with_the_callers_lists():
    levels, phases = {"A": [-7.0, -8.0], "B": np.array([-7.0, -8.0])}, {"A": 1.0}
    parts = pta.free_spectrum(log10_rho=levels), pta.continuous_wave(p_phase=phases)
    key = value_key(parts)
    levels["A"][0] = levels["B"][0] = phases["A"] = -6.0
    assert value_key(parts) == key
