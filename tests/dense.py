"""The model in the time domain, with dense float64 matrices and none of the package's code."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, eigh, null_space
from scipy.stats import multivariate_normal

YEAR = 365.25 * 86400


def white_covariance(pulsar):
    covariance = np.zeros((len(pulsar.toas),) * 2)
    for backend in set(pulsar.backends):
        value = {key.removeprefix(f"{pulsar.name}_{backend}_"): x for key, x in pulsar.noise.items()}
        rows = sorted(np.flatnonzero(pulsar.backends == backend), key=lambda i: pulsar.toas[i])
        inside, outside = (10 ** (2 * value.get(key, -np.inf)) for key in ("log10_t2equad", "log10_tnequad"))
        epochs = []
        for i in rows:
            covariance[i, i] = value["efac"] ** 2 * (pulsar.uncertainties[i] ** 2 + inside) + outside
            if epochs and pulsar.toas[i] - pulsar.toas[epochs[-1][0]] < 1:
                epochs[-1].append(i)
            else:
                epochs.append([i])
        for epoch in epochs:
            if len(epoch) > 1:
                covariance[np.ix_(epoch, epoch)] += 10 ** (2 * value.get("log10_ecorr", -np.inf))
    return covariance


def complement(pulsar):
    """The paper's G."""
    norms = np.linalg.norm(pulsar.design_matrix, axis=0)
    return null_space((pulsar.design_matrix[:, norms > 0] / norms[norms > 0]).T)


def array_span(pulsars):
    return np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))


def basis(pulsar, span, count, index=0):
    waves = [wave(2 * np.pi * k * pulsar.toas / span) for k in range(1, count + 1) for wave in (np.sin, np.cos)]
    return np.column_stack(waves) * (1400 / pulsar.radio_frequencies[:, None]) ** index


def products(pulsar, matrix):
    """F' N~^-1 F and F' N~^-1 r."""
    g = complement(pulsar)
    inverse = g @ np.linalg.solve(g.T @ white_covariance(pulsar) @ g, g.T)
    return matrix.T @ inverse @ matrix, matrix.T @ inverse @ pulsar.residuals


def power_law(log10_A, gamma, span, count):
    frequencies = np.repeat(np.arange(1, count + 1), 2) / span
    return 10 ** (2 * float(log10_A)) / (12 * np.pi**2) * YEAR**3 * (frequencies * YEAR) ** -float(gamma) / span


def correlations(pulsars, pattern):
    matrix = np.eye(len(pulsars))
    for i, j in zip(*np.nonzero(1 - matrix), strict=True):
        matrix[i, j] = pattern(pulsars[i].position @ pulsars[j].position)
    return matrix


def hellings_downs(cosine):
    x = (1 - cosine) / 2
    return 0.5 - x / 4 + 1.5 * x * np.log(x)


def ng15_like(pulsars, eta, red, common, orf="hd"):
    """F and phi of power-law red noise and a common power law, with `red` >= `common` frequencies."""
    span = array_span(pulsars)
    pairs = zip(eta["red_noise_log10_A"], eta["red_noise_gamma"], strict=True)
    own = np.concatenate([power_law(a, g, span, red) for a, g in pairs])
    shared = np.pad(power_law(eta["gw_log10_A"], eta["gw_gamma"], span, common), (0, 2 * (red - common)))
    gamma = correlations(pulsars, {"hd": hellings_downs, "curn": lambda cosine: 0, "dipole": float}[orf])
    gamma += 1e-5 * np.eye(len(pulsars)) * (orf == "dipole")
    return block_diag(*(basis(p, span, red) for p in pulsars)), np.diag(own) + np.kron(gamma, np.diag(shared))


def log_ratio(pulsars, covariance, mean=0.0):
    """ln L(white noise + a Gaussian process) - ln L(white noise), with the timing model marginalized."""
    g = block_diag(*map(complement, pulsars)) * 1e6
    white = g.T @ block_diag(*map(white_covariance, pulsars)) @ g
    residuals = np.concatenate([pulsar.residuals for pulsar in pulsars])

    def logpdf(x, matrix):
        return -(x @ np.linalg.solve(matrix, x) + np.linalg.slogdet(matrix)[1]) / 2

    return logpdf(g.T @ (residuals - mean), white + g.T @ covariance @ g) - logpdf(g.T @ residuals, white)


def coefficient_posterior(pulsars, matrix, phi):
    """The mean and covariance of the coefficients, s."""
    g = block_diag(*map(complement, pulsars))
    total = g.T @ (block_diag(*map(white_covariance, pulsars)) + matrix @ phi @ matrix.T) @ g
    gain = np.linalg.solve(total, g.T @ matrix @ phi).T
    return gain @ g.T @ np.concatenate([pulsar.residuals for pulsar in pulsars]), phi - gain @ g.T @ matrix @ phi


def log_normal(x, covariance):
    scale = np.sqrt(np.diag(covariance))
    return multivariate_normal(cov=covariance / np.outer(scale, scale)).logpdf(x / scale) - np.log(scale).sum()


def common_only(pulsars, amplitudes, gamma, count, orf):
    """ln L of a common power law alone, at each log10_A. The covariance only scales, so it is diagonalized once."""
    quiet = {"red_noise_log10_A": [-99] * len(pulsars), "red_noise_gamma": [0] * len(pulsars)}
    matrix, phi = ng15_like(pulsars, quiet | {"gw_log10_A": -14, "gw_gamma": gamma}, count, count, orf)
    g = block_diag(*map(complement, pulsars))
    white = g.T @ block_diag(*map(white_covariance, pulsars)) @ g
    values, vectors = eigh(g.T @ matrix @ phi @ matrix.T @ g, white)
    data = vectors.T @ g.T @ np.concatenate([pulsar.residuals for pulsar in pulsars])
    growth = 1 + np.outer(100.0 ** (np.asarray(amplitudes) + 14), np.maximum(values, 0))
    return np.sum(data**2 * (1 - 1 / growth) - np.log(growth), axis=1) / 2


def measurements(pulsar):
    """The residuals, their white covariance and the design matrix. Wideband DMs follow the TOAs, times 1e-3."""
    if pulsar.model_dm is None:
        return pulsar.residuals, white_covariance(pulsar), pulsar.design_matrix

    def values(labels, ending, default):
        return np.array([pulsar.noise.get(f"{pulsar.name}_{label}_{ending}", default) for label in labels])

    dms = pulsar.flags["pp_dm"].astype(float) + values(pulsar.flags["fe"], "dmjump", 0) - pulsar.model_dm
    squares = pulsar.flags["pp_dme"].astype(float) ** 2 + 100 ** values(pulsar.backends, "log10_dmequad", -np.inf)
    is_dmx = np.isclose(pulsar.design_matrix * 2.41e-4 * pulsar.radio_frequencies[:, None] ** 2, 1, rtol=1e-3)
    return (
        np.append(pulsar.residuals, 1e-3 * dms),
        block_diag(white_covariance(pulsar), np.diag(1e-6 * values(pulsar.backends, "dmefac", 1) ** 2 * squares)),
        np.vstack([pulsar.design_matrix, 1e-3 * is_dmx]),
    )


def log_likelihood(pulsars, covariance=0.0, mean=0.0):
    """With the timing model marginalized, up to a constant. `covariance` and `mean` are of the TOAs alone."""
    residuals, whites, designs = zip(*map(measurements, pulsars), strict=True)
    g = block_diag(*(null_space((m[:, m.any(0)] / np.linalg.norm(m[:, m.any(0)], axis=0)).T) for m in designs)) * 1e6
    of_toas = g[np.concatenate([np.arange(len(r)) < len(p.toas) for r, p in zip(residuals, pulsars, strict=True)])]
    total = g.T @ block_diag(*whites) @ g + (of_toas.T @ covariance @ of_toas if np.ndim(covariance) else 0)
    x = g.T @ np.concatenate(residuals) - (of_toas.T @ mean if np.ndim(mean) else 0)
    return -(x @ np.linalg.solve(total, x) + np.linalg.slogdet(total)[1]) / 2


def with_values(pulsar, values):
    """With these noise values, and an EFAC of 1 where they give none."""
    own = {key: float(value) for key, value in values.items() if key.startswith(f"{pulsar.name}_")}
    return replace(pulsar, noise={f"{pulsar.name}_{backend}_efac": 1.0 for backend in set(pulsar.backends)} | own)


def log_ratio_to_raw(pulsars, values, covariance=0.0, mean=0.0):
    """ln L with these noise values, less that of the raw uncertainties alone."""
    raw = log_likelihood([with_values(pulsar, {}) for pulsar in pulsars])
    return log_likelihood([with_values(pulsar, values) for pulsar in pulsars], covariance, mean) - raw


def wind(p):
    """The delay of a solar wind with 1 electron in a cm^3 at 1 AU."""
    earth = p.planetssb[:, 2, :3] - p.sunssb[:, :3]
    distance = np.linalg.norm(earth, axis=1)
    angle = np.arccos(-earth @ p.position / distance)
    column = 1.495978707e11 / 3.0856775814913673e16 * 499.004783836 * (np.pi - angle) / (distance * np.sin(angle))
    return 4148.808 / p.radio_frequencies**2 * column
