"""Numbers as text, and any JSON as tables, so that a report shows keys of which it knows nothing."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ptadensity.workflows.shared.pages.markup import (
    Html,
    element,
    folded,
    joined,
    long_table,
    paragraph,
    table,
)

MOST_IN_A_CELL = 8  # values of a list
MOST_COLUMNS = 12


def shown(value: Any) -> str:
    """One value, or a list of them. A float has six digits, and null is blank."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    if isinstance(value, list):
        return ", ".join(shown(each) or "null" for each in value)
    return "" if value is None else str(value)


def rounded(value: float | None, style: str) -> str:
    return format(value, style) if value is not None and math.isfinite(value) else ""


def resolved(value: float, width: float) -> str:
    """With digits enough to show a hundredth of `width`, whatever the unit."""
    if not (math.isfinite(value) and math.isfinite(width) and width > 0):
        return shown(value)
    last = math.floor(math.log10(width)) - 2  # the place of the last digit
    size = max(abs(value), width)
    if 1e-3 <= size < 1e6:
        return f"{value:.{min(max(-last, 0), 15)}f}"
    return f"{value:.{min(math.floor(math.log10(size)) - last, 16)}e}"


def other_keys(content: Mapping[str, Any], known: Iterable[str] = (), path: str = "") -> Html:
    """All of `content` but the `known` keys: a table of the simple values, and then each of the others."""
    left_out = set(known)
    rest = {key: value for key, value in content.items() if key not in left_out and value not in ([], {})}
    simple = {key: value for key, value in rest.items() if _fits_a_cell(value)}
    parts = [long_table((), [(key, shown(value)) for key, value in simple.items()])]
    for key, value in rest.items():
        if key not in simple:
            parts += [element("h3", path + key), _compound(value, f"{path}{key}: ")]
    return joined(*parts)


def _compound(value: Any, path: str) -> Html:
    if isinstance(value, list) and all(map(_is_scalar, value)):
        return folded(f"{len(value)} values", paragraph(shown(value)))
    by_key = value if isinstance(value, dict) else {str(i): each for i, each in enumerate(value)}
    members = list(by_key.values())
    if _are_columns(members) and isinstance(value, dict):
        return long_table(list(by_key), [[shown(cell) for cell in row] for row in zip(*members, strict=True)])
    if all(isinstance(each, dict) and all(map(_fits_a_cell, each.values())) for each in members):
        columns = list(dict.fromkeys(key for each in members for key in each))
        if len(columns) <= MOST_COLUMNS:
            rows = [[name, *(shown(each.get(key)) for key in columns)] for name, each in by_key.items()]
            return long_table(["", *columns], rows)
    return other_keys(by_key, path=path)


def _are_columns(members: list[Any]) -> bool:
    """Whether they are lists of one length, which may stand side by side."""
    are_lists = all(isinstance(each, list) and all(map(_is_scalar, each)) for each in members)
    return are_lists and len(members) <= MOST_COLUMNS and len({len(each) for each in members}) == 1


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _fits_a_cell(value: Any) -> bool:
    return _is_scalar(value) or (
        isinstance(value, list) and len(value) <= MOST_IN_A_CELL and all(map(_is_scalar, value))
    )


def parameter_table(rows: Mapping[str, Mapping[str, Any]], priors: Mapping[str, str]) -> Html:
    """`rows` are by name, as under `parameters` in a run's summary. A column with no value is left out."""
    lines = []
    for name, row in rows.items():
        width = row["q95"] - row["q05"]
        quantiles = [resolved(row[key], width) if key in row else "" for key in ("truth", "median", "q05", "q95")]
        sizes = [rounded(row.get(key), ".0f") for key in ("ess_bulk", "ess_tail")]
        lines.append([name, *quantiles, *sizes, rounded(row.get("rhat"), ".3f"), priors.get(name, "")])
    header = ["parameter", "truth", "median", "5%", "95%", "bulk ESS", "tail ESS", "R-hat", "prior"]
    kept = [i for i in range(len(header)) if any(line[i] for line in lines)]
    return table([header[i] for i in kept], [[line[i] for i in kept] for line in lines])


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
