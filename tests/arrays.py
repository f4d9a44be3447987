"""Small awkward arrays, and files of them."""

import json
from dataclasses import replace

import numpy as np
import pyarrow
import pyarrow.feather

import ptadensity as pta
from tests import dense

YEAR = 365.25 * 86400


def awkward_pulsar(seed, name, years=10.0, epochs=30, equad="log10_t2equad"):
    """Unsorted TOAs, two interleaved backends, epochs of one to three TOAs, and a badly scaled timing model."""
    random = np.random.default_rng(seed)
    starts = 4.6e9 + np.sort(random.uniform(0, years * YEAR, epochs))
    toas = np.concatenate([start + 0.2 * np.arange(random.integers(1, 5)) for start in starts])
    toas = random.permutation(toas)
    phase = (toas - toas.mean()) / YEAR
    position = random.normal(size=3)
    noise = {}
    for backend in ("L-wide_A.1", "430_B"):
        noise[f"{name}_{backend}_efac"] = random.uniform(0.8, 1.5)
        noise[f"{name}_{backend}_{equad}"] = random.uniform(-7, -6.3)
        noise[f"{name}_{backend}_log10_ecorr"] = random.uniform(-7, -6.3)
    return pta.Pulsar(
        name=name,
        toas=toas,
        residuals=5e-7 * random.normal(size=len(toas)) + 1e-6 * np.sin(phase + seed),
        uncertainties=random.uniform(2e-7, 8e-7, len(toas)),
        backends=random.choice(["L-wide_A.1", "430_B"], len(toas)),
        design_matrix=np.column_stack([np.ones_like(phase), 1e12 * phase, 1e-14 * phase**2, np.sin(2 * np.pi * phase)]),
        position=position / np.linalg.norm(position),
        noise=noise,
        radio_frequencies=random.uniform(400, 3000, len(toas)),
    )


def awkward_array(count=4):
    """One pulsar is short, so that its F'N^-1 F is numerically singular."""
    return [awkward_pulsar(i, f"J000{i}+00", years=1.5 if i == 1 else 10.0) for i in range(count)]


def write_feather(pulsar, path, drop=(), **metadata):
    columns = {
        "toas": pulsar.toas,
        "toaerrs": pulsar.uncertainties,
        "residuals": pulsar.residuals,
        "freqs": pulsar.radio_frequencies,
        "backend_flags": pulsar.backends,
        "sunssb_0": np.full(len(pulsar.toas), np.nan),
    }
    columns |= dict(sorted((f"Mmat_{i}", column) for i, column in enumerate(pulsar.design_matrix.T)))
    metadata = (
        {"name": pulsar.name, "pos": pulsar.position.tolist(), "noisedict": dict(pulsar.noise)}
        | {"pdist": pulsar.distance}
        | metadata
    )
    table = pyarrow.table({name: column for name, column in columns.items() if name not in drop})
    pyarrow.feather.write_feather(table.replace_schema_metadata({"json": json.dumps(metadata)}), path)


def write_folder(pulsars, folder):
    folder.mkdir(exist_ok=True)
    for pulsar in pulsars:
        write_feather(pulsar, folder / f"{pulsar.name}.feather")
    return folder


def channelled_pulsar(seed, name, months=16, channels=7):
    """Like NANOGrav's: two bands in many channels, a DMX for each month, and a backend of only five TOAs."""
    random = np.random.default_rng(seed)
    starts = 4.6e9 + np.sort(random.uniform(0, 6 * YEAR, months))
    visits = [
        (start + days * 86400, *band) for start in starts for days, band in ((0, ("low", 800)), (1, ("high", 1400)))
    ]
    rows = [
        (time + random.uniform(0, 0.5), backend, centre * random.uniform(0.85, 1.15), i // 2)
        for i, (time, backend, centre) in enumerate(visits)
        for _ in range(random.integers(channels, channels + 5))
    ]
    rows += [(starts[i // 2] + 5e4 + 0.1 * i, "rare", random.uniform(2000, 2400), i // 2) for i in range(5)]
    toas, backends, radio, month = (
        np.array(column)[order] for order in [random.permutation(len(rows))] for column in zip(*rows, strict=True)
    )
    years = (toas - toas.mean()) / YEAR
    dmx = (month[:, None] == np.arange(months)) / (2.41e-4 * radio[:, None] ** 2)
    others = [np.ones_like(years), 1e9 * years, years**2, np.sin(2 * np.pi * years), np.log(radio), backends == "high"]
    noise = {}
    for backend in ("low", "high", "rare"):
        noise[f"{name}_{backend}_efac"] = random.uniform(0.8, 1.5)
        noise[f"{name}_{backend}_log10_t2equad"] = random.uniform(-7, -6.3)
        noise[f"{name}_{backend}_log10_ecorr"] = random.uniform(-6.8, -6.2)
    position = random.normal(size=3)
    blank = pta.Pulsar(
        name=name,
        toas=toas,
        residuals=np.zeros(len(toas)),
        uncertainties=random.uniform(2e-7, 1.5e-6, len(toas)),
        backends=backends,
        design_matrix=np.column_stack([*others[:3], dmx, *others[3:], np.zeros_like(years)]),
        position=position / np.linalg.norm(position),
        noise=noise,
        radio_frequencies=radio,
        flags={"fe": np.where(backends == "low", "R800", "R1400")},
    )
    white = np.linalg.cholesky(dense.white_covariance(blank)) @ random.normal(size=len(toas))
    return replace(blank, residuals=white + 1e-6 * np.sin(years + seed) + dmx @ random.normal(0, 1e-3, months))


def wideband_pulsar(seed, name, months=14):
    """Two TOAs a month, each with its measurement of the DM."""
    random = np.random.default_rng(seed)
    month = np.repeat(np.arange(months), 2)
    toas = 4.6e9 + month * YEAR / 3 + random.uniform(0, 3e5, len(month))
    is_low = np.arange(len(month)) % 2 == 0
    radio = np.where(is_low, 800, 1400) * random.uniform(0.95, 1.05, len(month))
    years = (toas - toas.mean()) / YEAR
    dmx = (month[:, None] == np.arange(months)) / (2.41e-4 * radio[:, None] ** 2)
    offsets, model_dm = random.normal(0, 3e-4, months), 20 + random.normal(0, 2e-3, months)[month]
    errors = random.uniform(1e-4, 4e-4, len(month))
    measured = model_dm + offsets[month] + errors * random.normal(size=len(month)) - np.where(is_low, 2e-4, -1e-4)
    noise = {f"{name}_R800_dmjump": 2e-4, f"{name}_R1400_dmjump": -1e-4}
    for backend in ("low", "high"):
        noise |= {f"{name}_{backend}_efac": 1.1, f"{name}_{backend}_log10_t2equad": -6.8}
        noise |= {f"{name}_{backend}_dmefac": random.uniform(1, 1.4), f"{name}_{backend}_log10_dmequad": -4.2}
    return pta.Pulsar(
        name=name,
        toas=toas,
        residuals=4e-7 * random.normal(size=len(month)) + 1e-6 * np.sin(2 * years) + dmx @ offsets,
        uncertainties=random.uniform(2e-7, 5e-7, len(month)),
        backends=np.where(is_low, "low", "high"),
        design_matrix=np.column_stack([np.vander(years, 3), dmx, is_low]),
        position=np.array([0.6, 0, 0.8]),
        noise=noise,
        radio_frequencies=radio,
        flags={"fe": np.where(is_low, "R800", "R1400"), "pp_dm": measured.astype(str), "pp_dme": errors.astype(str)},
        model_dm=model_dm,
    )


def banded_pulsar(seed, name, epochs=40, years=5.0):
    """Like PPTA's: three bands at once, in two channels each, on circular orbits about a Sun at the barycentre."""
    random = np.random.default_rng(seed)
    starts = 4.7e9 + np.sort(random.uniform(0, years * YEAR, epochs))
    toas = np.repeat(starts, 6) + random.uniform(0, 0.5, 6 * epochs)
    radio = np.tile([700, 850, 1300, 1500, 2800, 3300], epochs) * random.uniform(0.98, 1.02, len(toas))
    backends = np.where(toas < starts[epochs // 3] - 1, "old", "new")
    planets = np.zeros((len(toas), 9, 3))
    for row, au in {2: 1.0, 4: 5.2, 5: 9.5, 6: 19.2, 7: 30.1}.items():
        angle = 2 * np.pi * toas / YEAR / au**1.5 + row
        planets[:, row] = 499.0 * au * np.column_stack([np.cos(angle), 0.92 * np.sin(angle), 0.4 * np.sin(angle)])
    position = np.array([np.cos(seed), np.sin(seed), 0.25])
    position /= np.linalg.norm(position)
    uncertainties = random.uniform(2e-7, 5e-7, len(toas))
    return pta.Pulsar(
        name=name,
        toas=toas,
        residuals=1.3 * uncertainties * random.normal(size=len(toas)),
        uncertainties=uncertainties,
        backends=backends,
        design_matrix=np.column_stack([np.vander((toas - toas.mean()) / YEAR, 3), (1400 / radio) ** 2]),
        position=position,
        noise={f"{name}_old_efac": 1.2, f"{name}_new_efac": 1.1},
        radio_frequencies=radio,
        pos_t=np.tile(position, (len(toas), 1)),
        sunssb=np.full((len(toas), 6), 1e-3),  # with velocities, as in enterprise
        planetssb=planets,
    )
