"""The terms of white noise that a pulsar's noise dictionary gives, and what is suspect in them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.fields import labels
from ptadensity.pulsars.findings import Finding, listed
from ptadensity.pulsars.noise.key_spelling import WhiteKey, after_name, parse_key, standard_key
from ptadensity.pulsars.noise.noise_keys import (
    WhiteKeys,
    as_written,
    backend_names,
    dm_keys,
    is_negligible,
    noise_value,
    own_white_keys,
    place_of,
    white_keys,
)
from ptadensity.pulsars.noise.noise_terms import (
    DM_ENDINGS,
    PLACES,
    SCALE,
    SHIFT,
    Rows,
    Term,
    covariance_of,
    ecorr_term,
    rows_by_label,
)
from ptadensity.pulsars.noise.white_noise import Equad, WhiteCovariance, check_equad, formula_of
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.wideband import FRONTEND, dm_rows

USUAL_EFAC = (0.2, 5.0)
ABSURD = 1e12  # an EFAC or a DMJUMP, whose square float32 could not hold once it is in nanoseconds
TOA_QUANTITIES = ("efac", "equad", "ecorr")
NO_VALUES_ADVICE = (
    ". Give a noise file, with --noise or noise=; fit one, with `ptadensity noise`; or sample the white noise, with "
    "--white-noise sample or white_noise()"
)

Examined = tuple[list[Term], list[Finding]]


def dictionary_covariance(pulsar: Pulsar, equad: Equad = None) -> WhiteCovariance:
    """The covariance N of the pulsar's white noise. `equad` overrides the formula that the keys name."""
    return covariance_of(pulsar, dictionary_terms(pulsar, equad)[0])


def absent_from(pulsars: Sequence[Pulsar], equad: Equad) -> list[Finding]:
    """At most one finding, of the names in `equad` that are none of these pulsars'."""
    names = {"default", *(pulsar.name for pulsar in pulsars)}
    absent = [str(name) for name in equad if name not in names] if isinstance(equad, Mapping) else []
    return (
        [Finding("absent", (), f"equad names pulsars that are not among the data: {listed(absent)}")] if absent else []
    )


def dictionary_terms(pulsar: Pulsar, equad: Equad) -> Examined:
    """Every value of white noise in the dictionary is applied, named in a finding, or refused."""
    terms, findings = toa_terms(pulsar, equad, TOA_QUANTITIES)
    for ending in DM_ENDINGS if len(dm_rows(pulsar).toas) else ():
        more_terms, more_findings = named_terms(pulsar, ending, dm_rows_by_label(pulsar, ending))
        terms += more_terms
        findings += more_findings
    used = {term.name for term in terms}
    idle = [key for key in dm_keys(pulsar) if key not in used and not is_negligible(pulsar, key)]
    if idle:
        text = f"the noise keys {listed(idle, 3)} are of none of its backends or frontends, and are not used"
        findings.append(Finding("idle keys", (pulsar.name,), text))
    return terms, findings


def toa_terms(pulsar: Pulsar, equad: Equad, quantities: Collection[str]) -> Examined:
    """Of some of TOA_QUANTITIES, by backend or for the whole pulsar, in any of the field's spellings."""
    check_equad(equad)
    rows_of = rows_by_label(pulsar.backends)
    keys = white_keys(_without_others(pulsar, list(rows_of), quantities), list(rows_of))
    terms = []
    for backend, rows in rows_of.items():
        if "efac" in quantities:
            terms.append(_efac_term(pulsar, keys, backend, rows))
        if (key := keys.find("equad", backend)) and not is_negligible(pulsar, key.key):
            terms.append(_equad_term(pulsar, key, rows, formula_of(equad, pulsar.name)))

    # As in enterprise, the epochs of an ECORR for the whole pulsar join all its backends.
    selections = {None: np.arange(len(pulsar.toas))} if ("ecorr", None) in keys.applied else rows_of
    without_ecorr = []
    for selection, rows in selections.items():
        key = keys.applied.get(("ecorr", selection))
        if key and not is_negligible(pulsar, key.key):
            terms.append(ecorr_term(key.key, pulsar, rows, _checked_value(pulsar, key.key, "log10_ecorr")))
        elif not key and len(ecorr_term("", pulsar, rows, np.nan).rows):
            without_ecorr.append(str(selection))
    findings = [*_findings(pulsar, keys, list(rows_of), without_ecorr), *_formula_findings(pulsar, keys, equad)]
    return terms, findings + _without_epochs(pulsar, terms)


def named_terms(pulsar: Pulsar, ending: str, rows_of: dict[str, Rows]) -> Examined:
    """Of the keys `<pulsar>_<label>_<ending>`, spelt just so. Only a missing EFAC or DMEFAC is refused."""
    terms = []
    missing = []
    for label, rows in rows_of.items():
        key = standard_key(pulsar.name, label, ending)
        value = _checked_value(pulsar, key, ending) if key in pulsar.noise else np.nan
        term = ecorr_term(key, pulsar, rows, value) if ending == "log10_ecorr" else Term(key, ending, rows, value)
        if key in pulsar.noise:
            terms += [] if is_negligible(pulsar, key) else [term]
        elif len(term.rows):
            missing.append(key)
    if missing and PLACES[ending] == SCALE:
        raise InputError(
            f"{describe(pulsar)}: it lacks noise values (the key {missing[0]} is missing){NO_VALUES_ADVICE}"
        )
    # Many releases have no DMEQUAD at all. A lone frontend's DMJUMP may well be zero.
    is_usual = not terms and (ending == "log10_dmequad" or (ending == "dmjump" and len(missing) == 1))
    text = f"it is modelled without {listed(missing, 3)}, for lack of a value"
    findings = [Finding(f"no {ending}", (pulsar.name,), text)] if missing and not is_usual else []
    return terms, findings + _without_epochs(pulsar, terms)


def dm_rows_by_label(pulsar: Pulsar, ending: str) -> dict[str, Rows]:
    """The DM measurements of each frontend for a DMJUMP, and otherwise of each backend."""
    if ending == "dmjump" and FRONTEND not in pulsar.flags:
        raise InputError(f"{describe(pulsar)}: wideband TOAs need the flag '{FRONTEND}', for their DMJUMPs")
    column = labels(pulsar.flags[FRONTEND] if ending == "dmjump" else pulsar.backends)
    return rows_by_label(column[dm_rows(pulsar).toas], len(pulsar.toas))


def noise_values(pulsar: Pulsar, terms: Sequence[Term]) -> dict[str, float]:
    """The dictionary of these terms. Where they have no EFAC, DMEFAC or DMJUMP, it has the values that do nothing."""
    owners = {"efac": rows_by_label(pulsar.backends), "dmefac": dm_rows_by_label(pulsar, "dmefac")}
    if FRONTEND in pulsar.flags:
        owners["dmjump"] = dm_rows_by_label(pulsar, "dmjump")
    absent = [ending for ending in owners if not any(term.ending == ending for term in terms)]
    values = {
        standard_key(pulsar.name, label, ending): float(ending != "dmjump")
        for ending in absent
        for label in owners[ending]
    }
    return values | {_with_formula(pulsar, term): term.value for term in terms}


def white_value_keys(pulsar: Pulsar) -> list[str]:
    """The keys of its dictionary that speak of its white noise."""
    return [key for key, _ in own_white_keys(pulsar, backend_names(pulsar))] + dm_keys(pulsar)


def without_white_values(pulsar: Pulsar) -> Pulsar:
    white = set(white_value_keys(pulsar))
    return replace(pulsar, noise={key: value for key, value in pulsar.noise.items() if key not in white})


def _with_formula(pulsar: Pulsar, term: Term) -> str:
    """The term's name, in which an EQUAD names the formula that it was used with."""
    if term.ending not in ("log10_t2equad", "log10_tnequad") or term.name.endswith(term.ending):
        return term.name
    parsed = parse_key(term.name, after_name(term.name, pulsar.name) or term.name)
    return standard_key(pulsar.name, parsed.backend if parsed else None, term.ending)


def _without_others(pulsar: Pulsar, backends: Sequence[str], quantities: Collection[str]) -> Pulsar:
    """The EFACs always stay, as they tell which keys are of absent backends."""
    parsed = [parse_key(key, rest) for key, rest in own_white_keys(pulsar, backends)]
    unwanted = {each.key for each in parsed if each and each.quantity not in ("efac", *quantities)}
    if not unwanted:
        return pulsar
    return replace(pulsar, noise={key: value for key, value in pulsar.noise.items() if key not in unwanted})


def _efac_term(pulsar: Pulsar, keys: WhiteKeys, backend: str, rows: Rows) -> Term:
    key = keys.find("efac", backend)
    if key is None:
        subject = f"backend '{backend}' has" if backend else "the TOAs without a backend flag have"
        missing = standard_key(pulsar.name, backend, "efac")
        advice = "" if keys.applied else NO_VALUES_ADVICE
        where = place_of(pulsar, next(iter(keys.applied.values())).key) if keys.applied else describe(pulsar)
        raise InputError(f"{where}: {subject} no noise values (the key {missing} is missing){advice}")
    return Term(key.key, "efac", rows, _checked_value(pulsar, key.key, "efac"))


def _equad_term(pulsar: Pulsar, key: WhiteKey, rows: Rows, chosen: str | None) -> Term:
    value = _checked_value(pulsar, key.key, "log10_t2equad")
    formula = chosen or key.formula
    if formula is None:
        raise InputError(
            f"{place_of(pulsar, key.key)}: {key.key} does not say which EQUAD formula it is for; set equad to t2 or tn"
        )
    return Term(key.key, f"log10_{formula}equad", rows, value)


def _checked_value(pulsar: Pulsar, key: str, ending: str) -> float:
    value = noise_value(pulsar, key)
    if PLACES[ending] == SCALE and value <= 0:
        raise InputError(f"{place_of(pulsar, key)}: {key} must be positive, not {value:g}")
    if (PLACES[ending] == SCALE and not 1 / ABSURD < value < ABSURD) or (
        PLACES[ending] == SHIFT and abs(value) > ABSURD
    ):
        raise InputError(
            f"{place_of(pulsar, key)}: {key} is {value:g}, which is too far from any real value to compute with"
        )
    if PLACES[ending] not in (SCALE, SHIFT) and value >= 0:
        unit = "pc/cm^3" if ending in DM_ENDINGS else "seconds"
        raise InputError(f"{place_of(pulsar, key)}: {key} is {value:g}; give log10 of {unit}")
    return value


def _without_epochs(pulsar: Pulsar, terms: Sequence[Term]) -> list[Finding]:
    idle = [as_written(pulsar.noise, term.name) for term in terms if not len(term.rows)]
    text = (
        f"the noise values {listed(idle, 3)} act on nothing, as each of their TOAs is alone in its epoch; "
        "--lone-ecorr (lone_ecorr=True) gives such TOAs ECORR, as discovery and tempo2 do"
    )
    return [Finding("no epochs", (pulsar.name,), text)] if idle else []


def _findings(
    pulsar: Pulsar, keys: WhiteKeys, backends: Sequence[str], without_ecorr: Sequence[str]
) -> Iterator[Finding]:
    name = (pulsar.name,)
    without_equad = [backend for backend in backends if keys.find("equad", backend) is None]
    for quantity, lacking in (("equad", without_equad), ("ecorr", without_ecorr)):
        # A backend may lack either, but where others of its pulsar have one, its own may have been lost.
        if lacking and any(each.quantity == quantity for each in [*keys.applied.values(), *keys.idle]):
            text = f"{_backends(lacking)} modelled without {quantity.upper()}, for lack of a value"
            yield Finding(f"no {quantity}", name, text)
    idle = [as_written(pulsar.noise, each.key) for each in keys.idle]
    if idle:
        text = f"it has no TOAs from the backends of the noise keys {listed(idle, 3)}"
        yield Finding("idle keys", name, f"{text}, which are not used")
    efac_keys = {backend: keys.find("efac", backend) for backend in backends}
    efacs = {backend: noise_value(pulsar, key.key) for backend, key in efac_keys.items() if key}
    unusual = [f"'{backend}' has an EFAC of {x:.3g}" for backend, x in efacs.items() if not _is_usual(x)]
    if unusual:
        yield Finding("efac", name, f"backend {listed(unusual)}")
    words = getattr(pulsar.noise, "replaced_lines", ())
    if words:
        text = f"the noise lines of its par file ({', '.join(words)}) are unused, as the noise file names the pulsar"
        yield Finding("par lines", name, text)


def _formula_findings(pulsar: Pulsar, keys: WhiteKeys, equad: Equad) -> Iterator[Finding]:
    """EPTA's keys name the wrong formula. One formula for all pulsars mends those, but changes any other array's."""
    named = {key.formula for key in keys.applied.values() if key.formula and not is_negligible(pulsar, key.key)}
    is_like_epta = "t2" in named and f"{pulsar.name}_dm_gp_components" in pulsar.noise
    by_name = f"as in --equad {pulsar.name}=tn,... or a table in a model file"
    if is_like_epta and formula_of(equad, pulsar.name) is None:
        text = (
            "its noise values are laid out like EPTA DR2's, whose log10_t2equad keys hold TempoNest EQUADs; "
            f"set equad to tn for them, or to t2 to confirm the keys. Beside other arrays, do so by name, {by_name}"
        )
        yield Finding("equad formula", (pulsar.name,), text)
    elif not is_like_epta and isinstance(equad, str) and named - {equad}:
        text = (
            f"its EQUADs are read as {equad}, as equad is set for all pulsars, though their keys name the other "
            f"formula. To choose pulsars, or to confirm this, set it by name, {by_name.replace('=tn', f'={equad}')}"
        )
        yield Finding("equad overridden", (pulsar.name,), text)


def _is_usual(efac: float) -> bool:
    return USUAL_EFAC[0] < efac < USUAL_EFAC[1]


def _backends(names: Sequence[str]) -> str:
    quoted = listed([f"'{name}'" for name in names], 3)
    return f"backend {quoted} is" if len(names) == 1 else f"backends {quoted} are"
