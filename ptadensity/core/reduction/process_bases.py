"""Which basis each process has in each pulsar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.core.reduction.spans import spans_of
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.parts.bases.basis import Basis, describe_bases, describe_factors
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.bases.fourier import FourierBasis
from ptadensity.parts.bases.sampled_index import IndexNodes
from ptadensity.parts.processes import Process
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.selections import selected_rows
from ptadensity.pulsars.solar_system import radio_frequencies

LEAST_SPAN = 1e5  # s


def bases_in_pulsars(process: Process, pulsars: Sequence[Pulsar]) -> dict[str, Basis]:
    """The basis of a process in each pulsar that has it, by name."""
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    if process.basis is not None:
        factors = process.chromatic_index, process.selection
        members = _members(process, list(by_name))
        return {name: CustomBasis.of(process.basis, by_name[name], process.name, *factors) for name in members}

    def selection_span(name: str) -> float:
        assert process.selection is not None
        toas = by_name[name].toas[selected_rows(process.selection, by_name[name])]
        if np.ptp(toas) < LEAST_SPAN:
            raise InputError(f"the {len(toas)} TOAs of {process.selection!r} span only {np.ptp(toas):.0f} s")
        return float(np.ptp(toas))

    def nodes(name: str, low: float, high: float) -> IndexNodes:
        return IndexNodes.of(radio_frequencies(by_name[name]), low, high)

    return _fourier_bases(process, list(by_name), *spans_of(pulsars), selection_span, nodes)


def bases_in_reduction(process: Process, reduction: Reduction) -> dict[str, Basis]:
    """The basis of a process in each pulsar of a reduction that has it, by name.

    A reduction has no TOAs, so what needs those is found among its stored bases: a user's basis by its name.
    """
    held = dict(zip(reduction.names, reduction.bases, strict=True))
    if process.basis is not None:
        return {name: _stored_basis(process, name, held[name]) for name in _members(process, reduction.names)}

    def stored(name: str, matches: Callable[[FourierBasis], object], what: str) -> Any:
        for basis in held[name]:
            if isinstance(basis, FourierBasis) and matches(basis):
                return basis
        raise InputError(
            f"it needs {what}, but the reduced data hold {describe_bases(held[name])}; start from the TOAs"
        )

    def selection_span(name: str) -> float:
        wanted = process.selection
        return stored(name, lambda each: each.spans_selection and each.selection == wanted, "its selection's span").span

    def nodes(name: str, low: float, high: float) -> IndexNodes:
        what = f"chromatic indices from {low:g} to {high:g}"
        return stored(name, lambda each: each.nodes and (each.nodes.low, each.nodes.high) == (low, high), what).nodes

    return _fourier_bases(process, reduction.names, reduction.span, reduction.pulsar_spans, selection_span, nodes)


def _fourier_bases(
    process: Process,
    names: Sequence[str],
    array_span: float,
    pulsar_spans: Sequence[float] | None,
    selection_span: Callable[[str], float],
    nodes: Callable[[str, float, float], IndexNodes],
) -> dict[str, Basis]:
    counts, spans = _by_pulsar(process.frequencies, names), _by_pulsar(process.span, names)
    refuse_unknown([*counts, *spans], names, f"pulsar in {process.name},")
    bases: dict[str, Basis] = {}
    for name in filter(counts.get, _members(process, names)):
        choice, grid = spans.get(name, "array"), process.grid
        if choice == "pulsar" and pulsar_spans is None:
            raise InputError(f"{process.name}: the data do not give each pulsar's span; start from the TOAs")
        with inside(f"{process.name} in {name}"):
            known = {"array": array_span, "pulsar": pulsar_spans and pulsar_spans[names.index(name)]}
            span = selection_span(name) if choice == "selection" else float(known.get(choice, choice))  # type: ignore[arg-type]
            count = grid.count(span) if grid.cadence_days else int(counts[name])
            basis = FourierBasis(span, count, process.chromatic_index, process.selection, grid.uneven(span, count))
            own_nodes = None if process.index_prior is None else nodes(name, *process.index_prior.support)
        bases[name] = replace(
            basis, spans_selection=choice == "selection", solar_wind=process.solar_wind, nodes=own_nodes
        )
    if not bases:
        raise InputError(f"{process.name}: no pulsar has any frequencies")
    return bases


def _by_pulsar(setting: Any, names: Sequence[str]) -> Mapping[str, Any]:
    return setting if isinstance(setting, Mapping) else dict.fromkeys(names, setting)


def _members(process: Process, names: Sequence[str]) -> list[str]:
    refuse_unknown(process.pulsars or (), names, f"pulsar in {process.name},")
    return [name for name in names if name in (process.pulsars or names)]


def _stored_basis(process: Process, pulsar: str, bases: Sequence[Basis]) -> CustomBasis:
    wanted = process.name, process.chromatic_index, process.selection
    for basis in bases:
        if isinstance(basis, CustomBasis) and (basis.name, basis.chromatic_index, basis.selection) == wanted:
            return basis
    raise InputError(
        f"pulsar {pulsar}: {process.name} needs its own basis{describe_factors(*wanted[1:])}, but the reduced data "
        f"hold {describe_bases(bases)}; start from the TOAs"
    )
