"""What a key of a noise dictionary means, by its spelling.

The field spells one value in many ways: `<psr>_<backend>_log10_ecorr`, `<psr>_basis_ecorr_<backend>_log10_ecorr`,
`jitter_q-<backend>`, or with no backend for the whole pulsar. Letter case does not matter.
"""

import difflib
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

# Each spelling's quantity, and for an EQUAD the formula that it names.
SPELLINGS: dict[str, tuple[str, str | None]] = {
    "efac": ("efac", None),
    "t2efac": ("efac", None),
    "tnefac": ("efac", None),
    "equad": ("equad", None),
    "t2equad": ("equad", "t2"),
    "tnequad": ("equad", "tn"),
    "ecorr": ("ecorr", None),
    "tnecorr": ("ecorr", None),
    "jitter_q": ("ecorr", None),
}
_WORD = rf"(?P<log>log_?10[_-])?(?P<word>{'|'.join(SPELLINGS)})"
_BASIS = r"(?P<basis>basis_ecorr_)?"  # enterprise's name for ECORR as a Gaussian process, which is the same noise
WORD_LAST = re.compile(rf"{_BASIS}(?:(?P<backend>.*?)[_-])??{_WORD}", re.IGNORECASE)
WORD_FIRST = re.compile(rf"{_WORD}[_-](?P<backend>.+)", re.IGNORECASE)
WHITE_WORD = re.compile(
    r"efac|equad|ecorr|jitter|white|(?<![a-z])(add)?tn(global)?(ef|eq|sq)(?![a-z])|_e[fq]$", re.IGNORECASE
)
WHOLE_PULSAR = ("all", "global")  # labels that no backend bears
PAR_LINE = "par:"  # starts the key that stands for a par file's line which selects no whole backend


class WhiteKey(NamedTuple):
    """A key of white noise, understood."""

    key: str
    quantity: str  # "efac", "equad" or "ecorr"
    formula: str | None  # "t2" or "tn", for an EQUAD whose key names one
    backend: str | None  # None for the whole pulsar


def after_name(key: str, name: str) -> str | None:
    """What follows the pulsar's name in a key, or None if the key does not start with it. A J may be missing."""
    match = _name_pattern(name).match(key)
    return key[match.end() :] if match else None


def mentions(text: str, name: str) -> bool:
    """Whether the pulsar's name stands anywhere in the text, even cut short as in J1713 or spelt as in J1713p0747."""
    return bool(_mention_pattern(name).search(text))


def is_white(rest: str) -> bool:
    """Whether a key, less its pulsar's name, speaks of white noise, even if it is misspelt."""
    return bool(WHITE_WORD.search(rest)) or _is_misspelt(re.split(r"[_-]", rest.lower())[-1])


def parse_key(key: str, rest: str) -> WhiteKey | None:
    """The meaning of a key, of which `rest` follows the pulsar's name. None if it is no spelling that we know."""
    match = WORD_LAST.fullmatch(rest) or WORD_FIRST.fullmatch(rest)
    if not match or rest.startswith(PAR_LINE):
        return None
    quantity, formula = SPELLINGS[match["word"].lower()]
    if (match["log"] and quantity == "efac") or (match.groupdict().get("basis") and quantity != "ecorr"):
        return None
    return WhiteKey(key, quantity, formula, match["backend"])


def fits_without_name(key: str, backends: Sequence[str]) -> bool:
    """Whether a key that names no pulsar, such as `430_ASP_efac`, would serve a pulsar with these backends."""
    parsed = parse_key(key, key)
    if parsed is None:
        return False
    return parsed.backend is None or matching_backend(parsed.backend, [*backends, *WHOLE_PULSAR]) is not None


def standard_key(name: str, backend: str | None, ending: str) -> str:
    """A key as enterprise spells it."""
    return f"{name}_{backend}_{ending}" if backend else f"{name}_{ending}"


@functools.cache
def _name_pattern(name: str) -> re.Pattern[str]:
    coordinates = re.fullmatch(r"J?(\d{4}[+-].*)", name)
    start = f"(?:PSR[_ ]?)?J?{re.escape(coordinates[1])}" if coordinates else re.escape(name)
    return re.compile(rf"{start}[_ :/]", re.IGNORECASE)


@functools.cache
def _mention_pattern(name: str) -> re.Pattern[str]:
    parts = re.fullmatch(r"([BJ]?)(\d{4})([+-])(\d\d)(\d*)(.*)", name)
    if parts:
        epoch, hours, sign, degrees, minutes, suffix = parts.groups()
        signs = "[+p]" if sign == "+" else "[-m\N{MINUS SIGN}\N{EN DASH}]"
        letter = epoch or "J"
        short = rf"{letter}{hours}(?![+\-\N{{MINUS SIGN}}\N{{EN DASH}}]\d)"
        spelt = rf"(?:(?:PSR)?{letter}?{hours}{signs}{degrees}(?:{minutes})?|{short}){re.escape(suffix)}"
    else:  # a short name could be that of another pulsar's backend
        spelt = re.escape(name) if len(name) > 4 else f"^{re.escape(name)}"
    return re.compile(rf"(?<![^\W_]){spelt}(?![^\W_])", re.IGNORECASE)


@functools.cache
def _is_misspelt(word: str) -> bool:
    return bool(difflib.get_close_matches(word, SPELLINGS, cutoff=0.75))


def matching_backend(label: str, backends: Sequence[str]) -> str | None:
    """The backend that the label names: exactly, or else the only one that differs from it in letter case alone."""
    if label in backends:
        return label
    alike = [backend for backend in backends if backend.lower() == label.lower()]
    return alike[0] if len(alike) == 1 else None
