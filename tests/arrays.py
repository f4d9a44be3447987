"""Small awkward arrays, and files of them."""

import json

import numpy as np
import pyarrow
import pyarrow.feather

import ptadensity as pta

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
