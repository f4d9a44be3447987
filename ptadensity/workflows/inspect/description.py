"""Describe data in words: pulsars, spans, backends, noise conventions, and anything suspect."""

from collections.abc import Sequence

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity._base.text_tables import aligned
from ptadensity._base.units import DAY, YEAR
from ptadensity.core.reduction.columns import compressed_columns
from ptadensity.core.reduction.from_toas import bases_by_pulsar
from ptadensity.core.reduction.screening import failure, findings_of
from ptadensity.core.reduction.spans import spans_of
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.reduction.timing_model import marginalize
from ptadensity.core.white.build import at_reference
from ptadensity.core.white.resolve import resolve_white
from ptadensity.parts.bases.basis import describe_bases
from ptadensity.parts.part_lists import ModelPart, check_terms, white_parts
from ptadensity.pulsars.findings import Finding, listed
from ptadensity.pulsars.noise.noise_dictionary import NO_VALUES_ADVICE, white_value_keys
from ptadensity.pulsars.noise.noise_keys import backend_names, dm_keys, is_negligible, white_keys
from ptadensity.pulsars.noise.noise_terms import DM_ENDINGS, covariance_of
from ptadensity.pulsars.noise.white_noise import Equad, formula_of
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.suspects import quadratic_findings
from ptadensity.pulsars.wideband import is_wideband

LABELS = {"efac": "EFAC", "equad": "equad?", "ecorr": "ECORR"}
PLACEHOLDER_DISTANCE = (1, 0.2)  # kpc: what enterprise gives a pulsar whose distance it does not know


def describe_data(data: Reduction | Sequence[Pulsar], *, equad: Equad = None) -> str:
    """A table of the pulsars and a list of all that is suspect in them, as `ptadensity inspect` prints it.

    Args:
        data: Pulsars or a reduction, as `read` returns them.
        equad: For pulsars, as in `reduce`.

    Example:
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=2).pulsars
        >>> pta.describe_data(pulsars).splitlines()[0]
        '2 pulsars, 366 TOAs, 15.00 years'
    """
    return "\n".join(description_lines(data, equad))


def description_lines(
    data: Reduction | Sequence[Pulsar], equad: Equad, parts: Sequence[ModelPart] | None = None
) -> list[str]:
    """What is suspect depends on the model's `parts`."""
    if isinstance(data, Reduction) and equad is not None:
        raise InputError("the white noise of reduced data is already fixed, so equad cannot apply")
    data = data if isinstance(data, Reduction) else checked_pulsars(data)
    processes, signals = check_terms(parts)
    examined = None
    if white_parts(parts) and not isinstance(data, Reduction):
        white = at_reference(resolve_white(white_parts(parts), data, equad), data, bases_by_pulsar(data, processes))
        examined = list(zip(white.terms, white.findings, strict=True))
    findings = findings_of(data, processes, signals, equad=equad, go_on=True, examined=examined)
    if isinstance(data, Reduction):
        lines = _of_reduction(data)
    else:
        lines = _of_pulsars(data, equad)
        findings = findings if examined else _with_bare_together(findings, data)
        findings += [finding for pulsar in data for finding in _of_timing_model(pulsar)]
    if not findings:
        return [*lines, "", "Nothing is suspect."]
    suspects = [f"- {each}" + (" (refused without --allow-suspect)" if each.refused else "") for each in findings]
    return [*lines, "", "Suspect:", *dict.fromkeys(suspects)]


def _with_bare_together(findings: Sequence[Finding], pulsars: Sequence[Pulsar]) -> list[Finding]:
    """One finding for all the pulsars that have no white-noise values at all, if there are several."""
    bare = [pulsar for pulsar in pulsars if not white_value_keys(pulsar)]
    if len(bare) < 2:
        return list(findings)
    starts = tuple(failure(InputError(f"{describe(pulsar)}: ")).text for pulsar in bare)
    others = [each for each in findings if not (each.text.startswith(starts) and NO_VALUES_ADVICE in each.text)]
    text = f"{listed([pulsar.name for pulsar in bare], 3)} have no noise values{NO_VALUES_ADVICE}"
    return [Finding("failure", (), text), *others]


def _of_timing_model(pulsar: Pulsar) -> list[Finding]:
    """What an analysis finds when it reduces the pulsar. The white noise matters little, and may be missing."""
    columns = compressed_columns(pulsar, covariance_of(pulsar, ()), ())
    timing = pulsar.design_matrix.shape[1]
    try:
        _, fits_quadratic = marginalize(columns, timing, describe(pulsar))
    except InputError as error:
        return [failure(error)]
    return list(quadratic_findings(pulsar.name, fits_quadratic))


def _white_noise_kinds(pulsar: Pulsar, equad: Equad) -> str:
    try:
        applied = white_keys(pulsar, backend_names(pulsar)).applied.values()
    except InputError:
        return "refused"
    keys = [key for key in applied if not is_negligible(pulsar, key.key)]
    kinds = []
    for key in sorted(keys, key=lambda key: list(LABELS).index(key.quantity)):
        formula = (formula_of(equad, pulsar.name) or key.formula) if key.quantity == "equad" else None
        kinds.append(f"{formula}equad" if formula else LABELS[key.quantity])
    kinds += [
        ending.removeprefix("log10_").upper()
        for ending in DM_ENDINGS
        if any(key.endswith(ending) and not is_negligible(pulsar, key) for key in dm_keys(pulsar))
    ]
    return (" ".join(dict.fromkeys(kinds)) or "none") + " (wideband)" * is_wideband(pulsar.flags)


def _of_reduction(data: Reduction) -> list[str]:
    spans = [f"{span / YEAR:.2f}" for span in data.pulsar_spans or ()] or ["unknown"] * len(data.names)
    rows = zip(data.names, spans, map(describe_bases, data.bases), strict=True)
    heading = f"{len(data.names)} pulsars over {data.span / YEAR:.2f} years, reduced: the white noise is fixed"
    return [heading, "", *aligned([("pulsar", "years", "bases"), *rows])]


def _of_pulsars(data: Sequence[Pulsar], equad: Equad) -> list[str]:
    labels = ("pulsar", "TOAs", "MJD", "years", "timing columns", "kpc", "white noise", "backends")
    rows = [_row(pulsar, equad) for pulsar in data]
    count = sum(len(pulsar.toas) for pulsar in data)
    span, _ = spans_of(data)
    return [f"{len(data)} pulsars, {count} TOAs, {span / YEAR:.2f} years", "", *aligned([labels, *rows])]


def _row(pulsar: Pulsar, equad: Equad) -> list[str]:
    return [
        pulsar.name,
        str(len(pulsar.toas)),
        f"{pulsar.toas.min() / DAY:.0f}-{pulsar.toas.max() / DAY:.0f}",
        f"{np.ptp(pulsar.toas) / YEAR:.2f}",
        str(pulsar.design_matrix.shape[1]),
        _distance(pulsar),
        _white_noise_kinds(pulsar, equad),
        " ".join(backend or "(no flag)" for backend in backend_names(pulsar)),
    ]


def _distance(pulsar: Pulsar) -> str:
    if pulsar.distance is None:
        return "none"
    return "placeholder" if pulsar.distance == PLACEHOLDER_DISTANCE else f"{pulsar.distance[0]:.3g}"
