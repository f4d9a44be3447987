"""A pulsar's white noise as a list of terms, each one parameter on some rows of the data.

    "t2":  N_ij = EFAC^2 (sigma_i^2 + EQUAD^2) delta_ij + ECORR^2 [i and j share an epoch]
    "tn":  N_ij = (EFAC^2 sigma_i^2 + EQUAD^2) delta_ij + ECORR^2 [i and j share an epoch]

An epoch is two or more of an ECORR's TOAs, less than a second after the first of them. With a pulsar's
`lone_ecorr`, one TOA is enough. Where ECORRs overlap, they add. A wideband DM measurement has
the variance DMEFAC^2 (sigma_i^2 + DMEQUAD^2), and its DMJUMP is added to it.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.pulsars.noise.white_noise import EPOCH_SECONDS, WhiteCovariance
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import SECONDS_PER_DM, dm_rows

Values = TypeVar("Values", float, np.ndarray, Array)
Arrays = TypeVar("Arrays", np.ndarray, Array)
Rows = Int[np.ndarray, " rows"]

# Where a term acts: a row's variance is SCALE (sigma^2 + INSIDE) + OUTSIDE, and an epoch's is JITTER.
PLACE_COUNT = 5
SCALE, INSIDE, OUTSIDE, JITTER, SHIFT = range(PLACE_COUNT)
# By the ending of enterprise's name.
PLACES = {
    "log10_t2equad": INSIDE,
    "log10_tnequad": OUTSIDE,
    "efac": SCALE,
    "log10_ecorr": JITTER,
    "log10_dmequad": INSIDE,
    "dmefac": SCALE,
    "dmjump": SHIFT,
}
DM_ENDINGS = ("dmefac", "log10_dmequad", "dmjump")


class Term(NamedTuple):
    """One EFAC, EQUAD or ECORR, or one of their like for DM measurements."""

    name: str  # as a noise dictionary has it
    ending: str  # a key of PLACES
    rows: Rows  # among the TOAs, and then the DM measurements
    value: float  # as a noise dictionary has it
    epochs: Rows | None = None  # of an ECORR: each row's, from 0


def ecorr_term(name: str, pulsar: Pulsar, selected: Rows, value: float) -> Term:
    """On those of the selected TOAs that are in an epoch. There may be none."""
    epochs = epochs_of(np.asarray(pulsar.toas, float)[selected])
    shared = np.bincount(epochs)[epochs] >= (1 if pulsar.lone_ecorr else 2)
    return Term(name, "log10_ecorr", selected[shared], value, np.unique(epochs[shared], return_inverse=True)[1])


def epochs_of(toas: Float[np.ndarray, " toas"]) -> Int[np.ndarray, " toas"]:
    """Each TOA's run, from 0, of those that lie less than EPOCH_SECONDS after the run's first. It may be alone."""
    order = np.argsort(toas, kind="stable")
    ends = np.searchsorted(toas[order], toas[order] + EPOCH_SECONDS).tolist()
    is_first = np.zeros(len(toas), int)
    start = 0
    while start < len(ends):
        is_first[start] = 1
        start = max(ends[start], start + 1)
    return (np.cumsum(is_first) - 1)[np.argsort(order)]


def effect_of(ending: str, value: Values, unit: float = 1.0) -> Values:
    """What a term's value puts in its place, with times in units of `unit` seconds."""
    size = (SECONDS_PER_DM if ending in DM_ENDINGS else 1) / unit
    if PLACES[ending] == SCALE:
        return value**2
    if PLACES[ending] == SHIFT:
        return value * size
    return 10.0 ** (2 * (value + float(np.log10(size))))


def raw_variances(pulsar: Pulsar) -> Float[np.ndarray, " rows"]:
    """sigma^2, s^2."""
    return np.append(pulsar.uncertainties, dm_rows(pulsar).uncertainties) ** 2


def row_effects(pulsar: Pulsar, terms: Sequence[Term]) -> Float[np.ndarray, "places rows"]:
    effects = np.zeros((PLACE_COUNT, len(raw_variances(pulsar))))
    effects[SCALE] = 1
    for term in terms:
        effects[PLACES[term.ending], term.rows] = effect_of(term.ending, term.value)
    return effects


def row_variances(effects: Arrays, raw: Arrays) -> Arrays:
    """The diagonal of N without ECORR, from the effects by place and from sigma^2."""
    return effects[SCALE] * (raw + effects[INSIDE]) + effects[OUTSIDE]


def covariance_of(pulsar: Pulsar, terms: Sequence[Term]) -> WhiteCovariance:
    """With no terms, it is that of the uncertainties as they stand."""
    effects = row_effects(pulsar, terms)
    layers = layers_of(terms, effects.shape[1])
    epochs = np.full((max(layers.values(), default=0) + 1, effects.shape[1]), -1)
    jitter: list[float] = []
    for i, layer in layers.items():
        term = terms[i]
        assert term.epochs is not None
        epochs[layer, term.rows] = len(jitter) + term.epochs
        jitter += [effect_of(term.ending, term.value)] * (term.epochs.max(initial=-1) + 1)
    variances = row_variances(effects, raw_variances(pulsar))
    return WhiteCovariance(variances, epochs, np.array(jitter), effects[SHIFT, len(pulsar.toas) :])


def layers_of(terms: Sequence[Term], rows: int) -> dict[int, int]:
    """For each ECORR, by its place among the terms: the first layer in which no earlier one has any of its rows."""
    taken = np.zeros((len(terms) + 1, rows), bool)
    layers = {}
    for i, term in enumerate(terms):
        if term.epochs is not None:
            layers[i] = int(np.argmin(taken[:, term.rows].any(axis=1)))
            taken[layers[i], term.rows] = True
    return layers


def rows_by_label(labels: np.ndarray, first: int = 0) -> dict[str, Rows]:
    """The rows of each distinct label, sorted, where the labels are those of the rows from the `first` on."""
    distinct, indices = np.unique(np.asarray(labels).astype(str), return_inverse=True)
    return {label: first + np.flatnonzero(indices == i) for i, label in enumerate(distinct.tolist())}
