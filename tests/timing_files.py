"""A par and tim pair of our own making, which PINT reads with no network."""

import jax
import numpy as np

import ptadensity as pta

NAME = "J0102+0304"
PAR = f"""PSR {NAME}
RAJ 01:02:00 1
DECJ 03:04:00 1
F0 200.0 1
F1 -1e-15 1
PEPOCH 55000
POSEPOCH 55000
DM 10 1
EPHEM builtin
CLOCK TT(TAI)
UNITS TDB
TZRMJD 55000
TZRFRQ 1400
TZRSITE @
"""
NOISE = {f"{NAME}_{backend}_efac": 1.2 for backend in ("low", "high")} | {f"{NAME}_low_log10_t2equad": -6.0}
NOISE[f"{NAME}_high_log10_t2equad"] = -6.5


@jax.enable_x64()
def red_noise_likelihoods(pulsars):
    """At the three points where enterprise 3.5.0 was evaluated, with 30 frequencies."""
    model = pta.build_model(pulsars, [pta.red_noise()], dtype=np.float64)
    points = [
        {"red_noise_log10_A": [a], "red_noise_gamma": [g]} for a, g in ((-13.8485, 3.88472), (-12.5, 2.0), (-15.0, 6.0))
    ]
    return [float(model.log_marginal_likelihood(point, {})) for point in points]


def write_pair(folder, count=60):
    """Returns the residuals that the TOAs were given, s."""
    import astropy.units as u
    from astropy.time import TimeDelta
    from pint.models import get_model
    from pint.simulation import make_fake_toas_fromMJDs

    random = np.random.default_rng(0)
    (folder / f"{NAME}.par").write_text(PAR)
    days, radio = random.uniform(53500, 56500, count), random.choice([800.0, 1400.0], count)
    toas = make_fake_toas_fromMJDs(days, get_model(str(folder / f"{NAME}.par")), radio * u.MHz, "geocenter", 1 * u.us)
    residuals = 1e-6 * random.normal(size=count) + 3e-6 * np.sin(days / 200)
    toas.adjust_TOAs(TimeDelta(residuals * u.s))
    for flags, frequency in zip(toas.table["flags"], radio, strict=True):
        flags["f"] = "low" if frequency < 1000 else "high"
    toas.write_TOA_file(str(folder / f"{NAME}_15yr.tim"), format="tempo2")
    return residuals
