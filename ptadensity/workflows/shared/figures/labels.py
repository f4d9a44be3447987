"""Labels for parameters, in Matplotlib's own mathematics, which needs no LaTeX."""

from collections.abc import Iterable
from typing import NamedTuple

from ptadensity._base.printable import printable


class Symbol(NamedTuple):
    tex: str  # with # for the number of a parameter that has several
    unit: str = ""
    is_log10: bool = False


def _log10(tex: str, unit: str = "") -> Symbol:
    return Symbol(tex, unit, is_log10=True)


SECONDS, DAYS, HERTZ, RADIANS, MJD = (rf"\mathrm{{{unit}}}" for unit in ("s", "d", "Hz", "rad", "MJD"))
SOLAR_MASS, DISPERSION, DENSITY = r"M_\odot", r"\mathrm{pc\,cm^{-3}}", r"\mathrm{cm^{-3}}"

# By the end of a flat name. What comes before these is a backend, and not a process.
WHITE = {
    "efac": Symbol(r"\mathrm{EFAC}"),
    "log10_t2equad": _log10(r"\mathrm{EQUAD}", SECONDS),
    "log10_tnequad": _log10(r"\mathrm{EQUAD_{TN}}", SECONDS),
    "log10_ecorr": _log10(r"\mathrm{ECORR}", SECONDS),
    "dmefac": Symbol(r"\mathrm{DMEFAC}"),
    "log10_dmequad": _log10(r"\mathrm{DMEQUAD}", DISPERSION),
    "dmjump": Symbol(r"\mathrm{DMJUMP}", DISPERSION),
}
SYMBOLS = WHITE | {
    # Spectra, correlations and distributions
    "log10_A": _log10("A"),
    "gamma": Symbol(r"\gamma"),
    "lf0": _log10("f_0", HERTZ),
    "kappa": Symbol(r"\kappa"),
    "beta": Symbol(r"\beta"),
    "delta": Symbol(r"\delta"),
    "log10_fb": _log10(r"f_\mathrm{b}", HERTZ),
    "log10_scale": _log10(r"\mathrm{scale}"),
    "log10_rho": _log10(r"\rho", SECONDS),
    "log10_rho_#": _log10(r"\rho_{#}", SECONDS),
    "alphas": Symbol(r"\alpha"),
    "alphas_#": Symbol(r"\alpha_{#}"),
    "idx": Symbol(r"\chi"),
    "nu": Symbol(r"\nu"),
    "orf_bin_#": Symbol(r"\Gamma_{\mathrm{bin}\ #}"),
    "orf_spline_#": Symbol(r"\Gamma_{\mathrm{knot}\ #}"),
    "orf_legendre_#": Symbol(r"c_{\ell=#}"),
    "clm_#": Symbol(r"c^{(#)}_{\ell m}"),
    "blm_#": Symbol(r"b^{(#)}_{LM}"),
    "log10_pixel_#": _log10(r"P_{#}"),
    "k_drop": Symbol(r"k_\mathrm{drop}"),
    # Kernels and events
    "log10_sigma": _log10(r"\sigma"),  # of seconds in a kernel, but of days in a bump
    "log10_ell": _log10(r"\ell", DAYS),
    "log10_p": _log10("p"),
    "log10_gam_p": _log10(r"\Gamma_p"),
    "log10_Amp": _log10("A", SECONDS),
    "log10_tau": _log10(r"\tau", DAYS),
    "log10_tau_pre": _log10(r"\tau_\mathrm{pre}", DAYS),
    "log10_tau_post": _log10(r"\tau_\mathrm{post}", DAYS),
    "t0": Symbol("t_0", MJD),
    "epoch": Symbol(r"t_\mathrm{peak}", MJD),
    "sign_param": Symbol(r"\mathrm{sign}"),
    "phase": Symbol(r"\varphi", RADIANS),
    # Binaries and bursts
    "log10_fgw": _log10(r"f_\mathrm{GW}", HERTZ),
    "log10_mc": _log10(r"\mathcal{M}", SOLAR_MASS),
    "log10_h": _log10("h"),
    "log10_dist": _log10("D_L", r"\mathrm{Mpc}"),
    "cos_gwtheta": Symbol(r"\cos\theta"),
    "gwphi": Symbol(r"\phi", RADIANS),
    "cos_inc": Symbol(r"\cos\iota"),
    "psi": Symbol(r"\psi", RADIANS),
    "gwpol": Symbol(r"\psi", RADIANS),
    "phase0": Symbol(r"\Phi_0", RADIANS),
    "p_phase": Symbol(r"\Phi_\mathrm{p}", RADIANS),
    "distance": Symbol("L", r"\mathrm{kpc}"),
    # The solar system
    "n_earth": Symbol(r"n_\oplus", DENSITY),
    "n_earth_#": Symbol(r"n_{\oplus,#}", DENSITY),
    "frame_drift_rate": Symbol(r"\dot{\theta}_\mathrm{frame}", r"\mathrm{rad\,yr^{-1}}"),
    "jup_orb_elements_#": Symbol(r"\delta a_{\mathrm{Jupiter},#}"),
    "sat_orb_elements_#": Symbol(r"\delta a_{\mathrm{Saturn},#}"),
    **{
        f"d_{planet.lower()}_mass": Symbol(rf"\delta M_\mathrm{{{planet}}}", SOLAR_MASS)
        for planet in ("Jupiter", "Saturn", "Uranus", "Neptune")
    },
}
OF_POPULATION = {"mean": "mean of", "sigma": "spread of"}
PROCESSES = {
    "gw": "GW",
    "red_noise": "red noise",
    "dm_gp": "DM noise",
    "chrom_gp": "chromatic noise",
    "gp_sw": "solar wind",
    "sw_gp": "solar wind",
    "cw": "CW",
    "bwm": "BWM",
}
LONGEST_LINE = 16  # characters before the symbol, in a label that may be folded


def plain_text(text: object) -> str:
    """What Matplotlib draws as `text` itself, even beside mathematics."""
    return printable(text).replace("$", r"\$")


def process_label(name: str, pulsars: Iterable[str] = ()) -> str:
    """Such as "J1713+0747 red noise" for "J1713+0747_red_noise"."""
    pulsar, process = _split_pulsar(name, pulsars)
    return _words(pulsar, PROCESSES.get(process, process))


def parameter_label(name: str, pulsars: Iterable[str] = (), *, units: bool = True, folded: bool = False) -> str:
    """The pulsar and the process or backend in words, and then the symbol. Any other name stays as it is.

    Args:
        name: A flat name, such as "J1713+0747_red_noise_gamma".
        pulsars: The array's, by which the pulsar is told from the rest.
        units: False where the parameter may be a user's own, which could have a built-in name and another unit.
        folded: Whether a long label takes two lines.
    """
    pulsar, rest = _split_pulsar(name, pulsars)
    stem, _, last = rest.rpartition("_")
    moment = ""
    found = split_symbol(rest, units=units)
    if found is None and last in OF_POPULATION:
        found, moment = split_symbol(stem, units=units), f"{OF_POPULATION[last]} "
    if found is None:
        return plain_text(name)
    owner, symbol = found
    is_white = any(rest == key or rest.endswith(f"_{key}") for key in WHITE)
    words = _words(pulsar, owner if is_white else PROCESSES.get(owner, owner))
    gap = "\n" if folded and len(words) > LONGEST_LINE else " "
    return f"{words}{gap}{moment}{symbol}" if words else f"{moment}{symbol}"


def split_symbol(name: str, *, units: bool = True) -> tuple[str, str] | None:
    """What comes before the built-in parameter that ends `name`, and its symbol. None if none ends it."""
    stem, _, number = name.rpartition("_")
    pattern = f"{stem}_#" if number.isascii() and number.isdecimal() else name
    key = max((key for key in SYMBOLS if f"_{pattern}".endswith(f"_{key}")), key=len, default=None)
    if key is None or number == "#":
        return None
    tex, unit, is_log10 = SYMBOLS[key]
    tex = tex.replace("#", number)
    if is_log10:
        symbol = rf"$\log_{{10}}({tex}\,/\,{unit})$" if unit and units else rf"$\log_{{10}}\,{tex}$"
    else:
        symbol = rf"${tex}\ ({unit})$" if unit and units else f"${tex}$"
    return pattern.removesuffix(key).removesuffix("_"), symbol


def _split_pulsar(name: str, pulsars: Iterable[str]) -> tuple[str, str]:
    pulsar = max((each for each in pulsars if name.startswith(f"{each}_")), key=len, default="")
    return pulsar, name[len(pulsar) + 1 :] if pulsar else name


def _words(*names: str) -> str:
    return " ".join(plain_text(name) for name in names if name)
