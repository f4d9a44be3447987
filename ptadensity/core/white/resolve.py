"""Apply a model's parts of white noise to its pulsars: their terms, and the parameters of those that are sampled."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.core.parameters.naming import Parameter, with_populations
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.white import DICTIONARY, OFF, Grouping, WhiteNoise
from ptadensity.pulsars.fields import labels
from ptadensity.pulsars.findings import Finding, listed
from ptadensity.pulsars.noise.key_spelling import standard_key
from ptadensity.pulsars.noise.noise_dictionary import (
    TOA_QUANTITIES,
    Examined,
    dictionary_terms,
    dm_rows_by_label,
    named_terms,
    toa_terms,
    white_value_keys,
)
from ptadensity.pulsars.noise.noise_keys import as_written, is_negligible
from ptadensity.pulsars.noise.noise_terms import PLACES, Rows, Term, ecorr_term, rows_by_label
from ptadensity.pulsars.noise.white_noise import Equad, check_equad, formula_of
from ptadensity.pulsars.pulsar import Pulsar, check_name, check_rows, describe
from ptadensity.pulsars.selections import selected_rows
from ptadensity.pulsars.wideband import is_wideband

SAMPLED = np.nan  # the value of a term that has a prior
UNUSED_VALUES = "unused values"  # a kind of finding


class ResolvedWhite(NamedTuple):
    """The white noise of an array."""

    parts: tuple[WhiteNoise, ...]
    terms: tuple[tuple[Term, ...], ...]  # of each pulsar
    findings: tuple[tuple[Finding, ...], ...]  # likewise
    parameters: tuple[Parameter, ...]
    endings: dict[str, str]  # of the names in each entry of eta, by its key

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each sampled term, by name."""
        return {str(name): p.prior for p in self.parameters if p.key in self.endings for name in p.names}

    def at(self, values: Mapping[str, float | np.ndarray]) -> "ResolvedWhite":
        """The white noise with these values, by name, in its sampled terms."""
        sampled = self.priors

        def valued(term: Term) -> Term:
            return term._replace(value=float(values[term.name])) if term.name in sampled else term

        return self._replace(terms=tuple(tuple(map(valued, own)) for own in self.terms))


def resolve_white(parts: Sequence[WhiteNoise], pulsars: Sequence[Pulsar], equad: Equad) -> ResolvedWhite:
    """Each pulsar's terms of white noise, and the parameters of those that are sampled.

    A pulsar in none of the parts has its noise dictionary's terms.
    """
    check_equad(equad)
    refuse_idle_selections(parts, pulsars)
    chosen = _part_of_each(parts, [pulsar.name for pulsar in pulsars])
    examined = [
        dictionary_terms(pulsar, equad) if part is None else _terms_of(part, pulsar, equad)
        for pulsar, part in zip(pulsars, chosen, strict=True)
    ]
    parameters = []
    endings = {}
    for part in parts:
        members = [i for i, own in enumerate(chosen) if own is part]
        for ending in PLACES:
            found = [(i, t.name) for i in members for t in examined[i][0] if t.ending == ending and np.isnan(t.value)]
            if found:
                key, prior = f"{part.name}_{ending}", part.settings[_quantity(ending)]
                assert isinstance(prior, Prior)
                indices, names = map(np.array, zip(*found, strict=True))
                parameters += with_populations(Parameter(key, part.name, "white", prior, names, indices))
                endings[key] = ending
    terms, findings = (tuple(map(tuple, each)) for each in zip(*examined, strict=True))
    return ResolvedWhite(tuple(parts), terms, findings, tuple(parameters), endings)


def _part_of_each(parts: Sequence[WhiteNoise], names: Sequence[str]) -> list[WhiteNoise | None]:
    """The part that sets each pulsar's white noise, or None where there is none."""
    general = [part for part in parts if part.pulsars is None]
    if len(general) > 1:
        raise InputError(f"{general[0].name} and {general[1].name} are both the white noise of all pulsars")
    named: dict[str, WhiteNoise] = {}
    for part in parts:
        refuse_unknown(part.pulsars or (), names, f"pulsar in {part.name},")
        for name in part.pulsars or ():
            if named.setdefault(name, part) is not part:
                raise InputError(f"pulsar {name} has its white noise from both {named[name].name} and {part.name}")
    return [named.get(name, general[0] if general else None) for name in names]


def _quantity(ending: str) -> str:
    """The keyword of `white_noise` that sets the terms with this ending."""
    return "equad" if ending in ("log10_t2equad", "log10_tnequad") else ending.removeprefix("log10_")


def _terms_of(part: WhiteNoise, pulsar: Pulsar, equad: Equad) -> Examined:
    """The terms that a part gives one pulsar, and what is suspect in them."""
    chosen = formula_of(equad, pulsar.name)
    if part.formula and chosen and part.formula != chosen:
        raise InputError(f"{part.name} has the formula {part.formula}, but equad is {chosen}; give one of them")
    formula = part.formula or chosen
    equad = {pulsar.name: part.formula} if part.formula else equad
    groupings = {"efac": part.by, "equad": part.by, "ecorr": part.ecorr_by}
    usual = [each for each in TOA_QUANTITIES if part.settings[each] == DICTIONARY and groupings[each] == "backend"]
    terms, findings = toa_terms(pulsar, equad, usual) if usual else ([], [])

    endings = ["efac", f"log10_{formula or 't2'}equad", "log10_ecorr"]
    for ending in endings + ["dmefac", "log10_dmequad", "dmjump"] * is_wideband(pulsar.flags):
        quantity = _quantity(ending)
        setting = part.settings[quantity]
        if setting == OFF or quantity in usual:
            continue
        if quantity in groupings:
            rows_of = _rows_by(groupings[quantity], pulsar, must_cover=quantity != "ecorr")
        else:
            rows_of = dm_rows_by_label(pulsar, ending)
        if setting == DICTIONARY:
            more_terms, more_findings = named_terms(pulsar, ending, rows_of)
            terms += more_terms
            findings += more_findings
        else:
            terms += _new_terms(pulsar, ending, rows_of, SAMPLED if isinstance(setting, Prior) else float(setting))
    return terms, findings + _unused(part, pulsar, terms)


def _new_terms(pulsar: Pulsar, ending: str, rows_of: Mapping[str, Rows], value: float) -> list[Term]:
    terms = []
    for label, rows in rows_of.items():
        name = standard_key(pulsar.name, label, ending)
        check_name(name, f"{describe(pulsar)}: a parameter of its white noise")
        terms.append(
            ecorr_term(name, pulsar, rows, value) if ending == "log10_ecorr" else Term(name, ending, rows, value)
        )
    return [term for term in terms if len(term.rows)]


def _unused(part: WhiteNoise, pulsar: Pulsar, terms: Sequence[Term]) -> list[Finding]:
    """A finding if the pulsar's noise dictionary has values that the part sets aside."""
    read = {term.name for term in terms if part.settings[_quantity(term.ending)] == DICTIONARY}
    keys = [key for key in white_value_keys(pulsar) if key not in read and not is_negligible(pulsar, key)]
    unused = [as_written(pulsar.noise, key) for key in keys]
    text = f"the model sets its white noise, so the noise values {listed(unused, 2)} are not used"
    return [Finding(UNUSED_VALUES, (pulsar.name,), text)] if unused else []


def _rows_by(by: Grouping, pulsar: Pulsar, *, must_cover: bool) -> dict[str, Rows]:
    """The TOAs of each label. No label stands for the whole pulsar, or for the TOAs that lack a flag."""
    if by == "backend":
        return rows_by_label(pulsar.backends)
    if by == "pulsar":
        return {"": np.arange(len(pulsar.toas))}
    if isinstance(by, str):
        if by[1:] not in pulsar.flags:
            known = ", ".join(f"-{flag}" for flag in pulsar.flags) or "none"
            raise InputError(f"{describe(pulsar)}: it has no flag {by} for its white noise; its flags are: {known}")
        return rows_by_label(labels(pulsar.flags[by[1:]]))
    masks = {label: selection.mask(pulsar) for label, selection in by.items()}
    counts = np.sum(list(masks.values()), axis=0)
    if must_cover:
        check_rows(counts > 1, f"the white noise's selections ({listed(list(by))}) overlap", pulsar)
        check_rows(counts == 0, f"none of the white noise's selections ({listed(list(by))}) applies", pulsar)
    return {label: np.flatnonzero(mask) for label, mask in masks.items() if mask.any()}


def refuse_idle_selections(parts: Sequence[WhiteNoise], pulsars: Sequence[Pulsar]) -> None:
    """Refuse a selection that matches no TOA in any of its part's pulsars, unless the part allows that."""
    chosen = _part_of_each(parts, [pulsar.name for pulsar in pulsars])
    for part in [part for part in parts if not part.allow_empty]:
        members = [pulsar for pulsar, own in zip(pulsars, chosen, strict=True) if own is part]
        for by in (part.by, part.ecorr_by):
            for label, selection in by.items() if isinstance(by, Mapping) and members else ():
                if not any(selection.mask(pulsar).any() for pulsar in members):
                    with inside(f"{part.name}: no TOA of any pulsar matches '{label}', which allow_empty would permit"):
                        selected_rows(selection, members[0])
