"""From a model to a converged, saved result. This is the only part of `ptadensity` that imports `samplers`."""

from ptadensity.analysis.benchmarking import benchmark
from ptadensity.analysis.cluster import join_processes
from ptadensity.analysis.comparing import compare
from ptadensity.analysis.dropping_out import dropout
from ptadensity.analysis.factorized import factorized_likelihood
from ptadensity.analysis.noise import fit_noise
from ptadensity.analysis.preconditioning import precondition
from ptadensity.analysis.running import run

__all__ = [
    "benchmark",
    "compare",
    "dropout",
    "factorized_likelihood",
    "fit_noise",
    "join_processes",
    "precondition",
    "run",
]
