"""Rewrite one of tempo2's binary models as the model of PINT that has the same delays."""

from decimal import Decimal

from ptadensity.inputs.files.timing.lines import NeedsTempo2Error
from ptadensity.inputs.files.timing.par import ParEntry, ParFile

ORBIT = "PB PBDOT A1 A1DOT"
ECCENTRIC = f"{ORBIT} T0 OM ECC OMDOT GAMMA"
CIRCULAR = f"{ORBIT} TASC EPS1 EPS2 EPS1DOT EPS2DOT"
# The parameters that both packages use alike in each model.
PARAMETERS = {
    "BT": ECCENTRIC,
    "DD": f"{ECCENTRIC} M2 SINI",
    "DDS": f"{ECCENTRIC} M2 SHAPMAX",
    "DDH": f"{ECCENTRIC} H3 STIG",
    "DDK": f"{ECCENTRIC} M2 SINI KIN KOM",
    "DDGR": "PB A1 A1DOT T0 OM ECC M2 MTOT",
    "ELL1": f"{CIRCULAR} M2 SINI",
    "ELL1H": f"{CIRCULAR} H3 STIG",
}
ALL = {key for keys in PARAMETERS.values() for key in keys.split()}
ALL |= {"EDOT", "H4", "DR", "DTH", "A0", "B0", "XOMDOT", "XPBDOT"}  # which they use differently in some model
RATES = ("PBDOT", "A1DOT", "EPS1DOT", "EPS2DOT")  # in units of 1e-12 if they are above 1e-7
TOLERANCE = 2e-8  # s, for terms in the eccentricity squared, which only PINT's ELL1 has


def with_pint_binary(par: ParFile, binary: ParEntry) -> ParFile:
    """Any parameter that would then act otherwise than in tempo2 is refused."""
    name = par.word("BINARY")
    model = _implied_model(par) if name == "T2" else name
    if model not in PARAMETERS or name == "DDK":  # tempo2's own DDK differs from its T2 with KIN
        raise NeedsTempo2Error(binary.line, binary.text)
    for entry in par.entries:
        is_foreign = name != "ELL1" if entry.key.startswith("FB") else entry.key in ALL - set(PARAMETERS[model].split())
        if is_foreign and (entry.is_fitted or entry.words[0].upper() == "KIN" or entry.value):
            raise NeedsTempo2Error(entry.line, f"{entry.key} in this binary model")
        if is_foreign:
            par = par.without(entry.key)
        elif entry.key in RATES and abs(entry.value) > 1e-7:
            par = _changed(par, entry.key, entry.value * 1e-12)
    if model.startswith("ELL1"):
        par = _circular(par, binary)
    if model == "DDK":
        # tempo2 follows the IAU in both angles, and PINT follows Damour and Taylor (1992).
        par = _changed(par.without("SINI"), "KIN", 180 - par.value("KIN"))
        par = _changed(par, "KOM", (90 - par.value("KOM")) % 360)
    return par.without("NHARM", "NHARMS").setting("BINARY", model)


def _implied_model(par: ParFile) -> str:
    """T2 is tempo2's name for whichever model the parameters imply."""
    if par.get("TASC"):
        return "ELL1H" if par.get("H3") and (par.get("STIG") or par.get("H4")) else "ELL1"
    if par.get("KIN") and par.get("KOM") and par.word("SINI") == "KIN":
        return "DDK"
    return "DDS" if par.get("SHAPMAX") else "DD"


def _circular(par: ParFile, binary: ParEntry) -> ParFile:
    size = par.value("A1")
    if size * (par.value("EPS1") ** 2 + par.value("EPS2") ** 2) > TOLERANCE:
        raise NeedsTempo2Error(binary.line, "so eccentric an orbit given by EPS1 and EPS2")
    decay = par.get("PBDOT")
    if par.get("FB1") and decay:
        raise NeedsTempo2Error(decay.line, "PBDOT beside FB1")
    period = par.get("PB")
    if par.get("FB1") and period and not par.get("FB0") and period.value:
        frequency = 1 / (86400 * Decimal(period.words[0].upper().replace("D", "E")))
        par = par.without("PB").setting("FB0", str(frequency), "01"[period.is_fitted])
    for key in ("EPS1DOT", "EPS2DOT"):  # which PINT always takes in units of 1e-12
        par = _changed(par, key, par.value(key) * 1e12) if par.get(key) else par
    ratio = par.value("STIG")
    if ratio and size:
        # Unlike PINT, tempo2 leaves the Shapiro delay's first two harmonics to A1 and EPS1 (Freire and Wex 2010).
        first = 4 * par.value("H3") / ratio**2
        second = 4 * par.value("H3") / ratio
        par = _changed(par, "A1", size - first)
        par = _changed(par, "EPS1", (size * par.value("EPS1") - second) / (size - first))
    return par


def _changed(par: ParFile, key: str, value: float) -> ParFile:
    entry = par.get(key)
    return par.setting(key, repr(value), "01"[bool(entry and entry.is_fitted)])
