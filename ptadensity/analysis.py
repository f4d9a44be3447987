"""From a model to a converged, saved result. Importing this loads `samplers`, which `import ptadensity` does not."""

from ptadensity.workflows.bench.benchmarking import benchmark
from ptadensity.workflows.compare.comparing import compare
from ptadensity.workflows.dropout.factors import dropout
from ptadensity.workflows.factorized.likelihood import factorized_likelihood
from ptadensity.workflows.noise.fitting import fit_noise
from ptadensity.workflows.precondition.preconditioning import precondition
from ptadensity.workflows.run.cluster import join_processes
from ptadensity.workflows.run.running import run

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
