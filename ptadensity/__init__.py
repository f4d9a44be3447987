"""Fast, exact log-densities for pulsar timing arrays, in pure JAX."""

from ptadensity.errors import InputError, InputWarning
from ptadensity.files.read import read
from ptadensity.files.saved_reduction import save_reduction
from ptadensity.fourier.from_toas import reduce
from ptadensity.fourier.reduction import Reduction
from ptadensity.model.build import build_model
from ptadensity.model.bundle import Model
from ptadensity.parts.priors import uniform
from ptadensity.parts.processes import common_process, red_noise
from ptadensity.parts.spectra import power_law
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.simulation import simulate

__all__ = [
    "InputError",
    "InputWarning",
    "Model",
    "Pulsar",
    "Reduction",
    "build_model",
    "common_process",
    "power_law",
    "read",
    "red_noise",
    "reduce",
    "save_reduction",
    "simulate",
    "uniform",
]
