"""Any basis: its matrix at a pulsar's TOAs, and its place among the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.fourier import WIND_UNIT, FourierBasis, chromatic_factor
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.selections import Selection, selected_rows
from ptadensity.pulsars.solar_system import radio_frequencies, solar_wind_delays

Basis = FourierBasis | CustomBasis
ToaRows = slice | np.ndarray


def matrix_by_rows(basis: Basis, pulsar: Pulsar) -> Callable[[ToaRows], Float[np.ndarray, "toas columns"]]:
    """A function that gives the basis at some of the pulsar's TOAs. A Fourier basis is never held whole."""
    if isinstance(basis, CustomBasis):
        matrix = basis.at(pulsar) * toa_factors(pulsar, basis.chromatic_index, basis.selection)[:, None]
        return lambda rows: matrix[rows]
    factors = toa_factors(pulsar, basis.chromatic_index, basis.selection, solar_wind=basis.solar_wind)[:, None]
    if basis.nodes is None:
        return lambda rows: basis.at(pulsar.toas[rows]) * factors[rows]
    by_node = factors * basis.nodes.weights(radio_frequencies(pulsar))
    return lambda rows: (by_node[rows, :, None] * basis.at(pulsar.toas[rows])[:, None]).reshape(-1, basis.width)


def toa_factors(
    pulsar: Pulsar, chromatic_index: float, selection: Selection | None, *, solar_wind: bool = False
) -> Float[np.ndarray, " toas"]:
    """What multiplies each row of a basis: (1400 MHz / nu)^index or the wind's delay, or zero outside the selection."""
    factors = chromatic_factor(chromatic_index, radio_frequencies(pulsar) if chromatic_index else None)
    if solar_wind:
        factors = factors * solar_wind_delays(pulsar) / WIND_UNIT
    return factors * (np.ones(len(pulsar.toas)) if selection is None else selected_rows(selection, pulsar))


def merge_bases(bases: Sequence[Basis]) -> tuple[Basis, ...]:
    """The fewest bases that hold all of `bases`, in order of first appearance."""
    merged: list[Basis] = []
    for basis in bases:
        match = next((i for i, other in enumerate(merged) if other.shares_columns(basis)), None)
        if match is None:
            merged.append(basis)
        elif basis.width > merged[match].width:
            merged[match] = _lengthened(merged[match], basis)
    return tuple(merged)


def _lengthened(shorter: Basis, longer: Basis) -> FourierBasis:
    """It keeps the shorter one's span, from which the other's may differ in its last digits."""
    assert isinstance(shorter, FourierBasis)
    return replace(shorter, count=longer.width // 2)


def find_columns(wanted: Basis, bases: Sequence[Basis]) -> np.ndarray | None:
    """Where the columns of `wanted` lie in `bases` laid side by side, or None if they are not all there."""
    start = 0
    for basis in bases:
        if basis.shares_columns(wanted) and basis.width >= wanted.width:
            return start + np.arange(wanted.width)
        start += basis.width
    return None


def describe_bases(bases: Sequence[Basis]) -> str:
    return " and ".join(b.description + describe_factors(b.chromatic_index, b.selection) for b in bases) or "none"


def describe_factors(chromatic_index: float, selection: Selection | None) -> str:
    chromatic = f" with chromatic index {chromatic_index:g}" if chromatic_index else ""
    return chromatic + ("" if selection is None else f" in {selection!r}")
