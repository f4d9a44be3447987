"""The optimal statistic as quadratic forms of all the TOAs of a small array, in float64."""

import functools
import itertools

import numpy as np
from scipy.linalg import block_diag

import ptadensity as pta
from tests import dense
from tests.arrays import awkward_array

PULSARS = awkward_array()  # one of them is short
SPAN = dense.array_span(PULSARS)
PAIRS = list(itertools.combinations(range(4), 2))
COSINES = np.array([[a.position @ b.position for b in PULSARS] for a in PULSARS])
UPPER = np.triu_indices(4, 1)
CURVES = {"hd": np.vectorize(dense.hellings_downs), "monopole": np.ones_like, "dipole": np.asarray}
BASES = [dense.basis(pulsar, SPAN, 3) for pulsar in PULSARS]
EDGES = np.cumsum([0, *map(len, BASES)])
RESIDUALS = np.concatenate([pulsar.residuals for pulsar in PULSARS])
LOUD = {"gw_log10_A": -13.6, "gw_gamma": 4.0} | {
    f"{pulsar.name}_red_noise_{name}": value + i / 5
    for i, pulsar in enumerate(PULSARS)
    for name, value in (("log10_A", -14.0), ("gamma", 2.5))
}


@functools.cache
def build():
    return pta.build_model(PULSARS, [pta.red_noise(frequencies=5), pta.common_process(frequencies=3)], dtype=float)


def own_covariances(values):
    """Each pulsar's, with the common process's power."""
    totals = []
    for pulsar, common in zip(PULSARS, BASES, strict=True):
        own = dense.basis(pulsar, SPAN, 5)
        red = dense.power_law(*(values[f"{pulsar.name}_red_noise_{x}"] for x in ("log10_A", "gamma")), SPAN, 5)
        totals.append(dense.white_covariance(pulsar) + own * red @ own.T + common * spectrum(values) @ common.T)
    return totals


def spectrum(values):
    return dense.power_law(values["gw_log10_A"], values["gw_gamma"], SPAN, 3)


def noise_inverses(values):
    """Each pulsar's inverse covariance, with its timing model projected out."""
    complements = map(dense.complement, PULSARS)
    return [g @ np.linalg.solve(g.T @ c @ g, g.T) for g, c in zip(complements, own_covariances(values), strict=True)]


def between(a, b, block):
    """A symmetric matrix of all the TOAs, with this block between two pulsars."""
    matrix = np.zeros((EDGES[-1],) * 2)
    matrix[EDGES[a] : EDGES[a + 1], EDGES[b] : EDGES[b + 1]] = block
    return matrix + matrix.T


def patterns(orfs):
    return np.array([CURVES[orf](COSINES[UPPER]) for orf in orfs])


def covariance(values, orf=None):
    """Of all the residuals, where the common process has this pattern, or none."""
    total = block_diag(*own_covariances(values))
    for (a, b), correlation in zip(PAIRS, patterns([orf])[0], strict=True) if orf else ():
        total += between(a, b, correlation * BASES[a] * spectrum(values) @ BASES[b].T)
    return total


def pair_forms(values, kept=1):
    """Matrices Q for which r'Qr estimates each pair's A^2 Gamma from the `kept` columns, and its variance."""
    inverses, null = noise_inverses(values), covariance(values)
    template, forms = spectrum(values | {"gw_log10_A": 0}), []
    for a, b in PAIRS:
        form = between(a, b, inverses[a] @ (BASES[a] * (template * kept) @ BASES[b].T) @ inverses[b])
        forms.append(form / np.sum(form * between(a, b, BASES[a] * template @ BASES[b].T)))
    return np.array(forms), np.diag(covariance_of_forms(np.array(forms), null))


def covariance_of_forms(forms, total):
    products = forms @ total
    return 2 * np.einsum("pij,qji->pq", products, products)


def fitted_forms(values, orfs, kept=1):
    """The same for each pattern's A^2 in a least-squares fit, and its standard deviation."""
    forms, variances = pair_forms(values, kept)
    solution = np.linalg.pinv(patterns(orfs).T / np.sqrt(variances)[:, None])
    return np.tensordot(solution / np.sqrt(variances), forms, 1), np.linalg.norm(solution, axis=1)


def simulated(forms, total, count, seed=0):
    """Each form's value in `count` sets of residuals of this covariance."""
    residuals = np.random.default_rng(seed).normal(size=(count, len(total))) @ np.linalg.cholesky(total).T
    return np.array([np.sum(residuals @ form * residuals, axis=1) for form in forms])
