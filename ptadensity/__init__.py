"""Fast, exact log-densities for pulsar timing arrays, in pure JAX."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from ptadensity import plots as plots
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.reduction.from_toas import reduce
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.pulsars import select_pulsars
from ptadensity.inputs.config.setup import ModelSetup, read_model_file
from ptadensity.inputs.files.convert import convert
from ptadensity.inputs.files.objects import as_pulsars
from ptadensity.inputs.files.read import read
from ptadensity.inputs.files.saved_reduction import save_reduction
from ptadensity.inputs.simulation import Simulation, simulate
from ptadensity.model.build import build_model
from ptadensity.model.flat import FlatPosterior
from ptadensity.model.model import Model
from ptadensity.model.preconditioned import Preconditioned
from ptadensity.parts.anisotropy import Anisotropy, anisotropic_orf, sky_orf
from ptadensity.parts.custom_processes import custom_process
from ptadensity.parts.distributions import Distribution, custom_distribution, student_t
from ptadensity.parts.fourier_processes import chromatic_noise, common_process, dm_noise, red_noise
from ptadensity.parts.kernels import kernel_noise
from ptadensity.parts.priors.basic import Prior, log_uniform, normal, periodic, truncated_normal, uniform
from ptadensity.parts.priors.distances import distance_prior
from ptadensity.parts.priors.weighted import custom_prior, population, uniform_amplitude
from ptadensity.parts.processes import Process
from ptadensity.parts.sampled_correlations import SampledPattern, binned_orf, legendre_orf, spline_orf
from ptadensity.parts.solar_wind import solar_wind, solar_wind_noise
from ptadensity.parts.spectra import (
    Spectrum,
    broken_power_law,
    custom_spectrum,
    free_spectrum,
    power_law,
    t_process,
    turnover,
)
from ptadensity.parts.waveforms.binary import continuous_wave
from ptadensity.parts.waveforms.ephemeris import ephemeris_errors
from ptadensity.parts.waveforms.events import annual_sinusoid, exponential_cusp, exponential_dip, gaussian_bump
from ptadensity.parts.waveforms.memory import burst_with_memory
from ptadensity.parts.waveforms.signals import Signal, custom_signal
from ptadensity.parts.white import WhiteNoise, white_noise
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.selections import Selection, select_toas
from ptadensity.pulsars.slices import slice_toas
from ptadensity.workflows.campaign.campaign import InjectionCampaign, injection_campaign
from ptadensity.workflows.compare.result import BayesFactor
from ptadensity.workflows.dropout.result import DropoutFactors
from ptadensity.workflows.factorized.result import FactorizedLikelihood
from ptadensity.workflows.inspect.description import describe_data
from ptadensity.workflows.noise.result import NoiseFit
from ptadensity.workflows.optstat.optimal import joint_optimal_statistic, optimal_statistic
from ptadensity.workflows.optstat.result import OptimalStatistic
from ptadensity.workflows.report.writing import write_report
from ptadensity.workflows.run.results.covariance import prior_covariance
from ptadensity.workflows.run.results.reconstruction import Reconstruction, reconstruct
from ptadensity.workflows.run.results.run import ConvergenceWarning, Run
from ptadensity.workflows.run.results.sky import SkyPower, sky_power
from ptadensity.workflows.run.storage.rebuild import rebuild_model
from ptadensity.workflows.run.storage.stored import read_run

if TYPE_CHECKING:
    from ptadensity import analysis as analysis

__version__ = "0.1.0"

__all__ = [
    "Anisotropy",
    "BayesFactor",
    "ConvergenceWarning",
    "Distribution",
    "DropoutFactors",
    "FactorizedLikelihood",
    "FlatPosterior",
    "InjectionCampaign",
    "InputError",
    "InputWarning",
    "Model",
    "ModelSetup",
    "NoiseFit",
    "OptimalStatistic",
    "Preconditioned",
    "Prior",
    "Process",
    "Pulsar",
    "Reconstruction",
    "Reduction",
    "Run",
    "SampledPattern",
    "Selection",
    "Signal",
    "Simulation",
    "SkyPower",
    "Spectrum",
    "WhiteNoise",
    "anisotropic_orf",
    "annual_sinusoid",
    "as_pulsars",
    "binned_orf",
    "broken_power_law",
    "build_model",
    "burst_with_memory",
    "chromatic_noise",
    "common_process",
    "continuous_wave",
    "convert",
    "custom_distribution",
    "custom_prior",
    "custom_process",
    "custom_signal",
    "custom_spectrum",
    "describe_data",
    "distance_prior",
    "dm_noise",
    "ephemeris_errors",
    "exponential_cusp",
    "exponential_dip",
    "free_spectrum",
    "gaussian_bump",
    "injection_campaign",
    "joint_optimal_statistic",
    "kernel_noise",
    "legendre_orf",
    "log_uniform",
    "normal",
    "optimal_statistic",
    "periodic",
    "population",
    "power_law",
    "prior_covariance",
    "read",
    "read_model_file",
    "read_run",
    "rebuild_model",
    "reconstruct",
    "red_noise",
    "reduce",
    "save_reduction",
    "select_pulsars",
    "select_toas",
    "simulate",
    "sky_orf",
    "sky_power",
    "slice_toas",
    "solar_wind",
    "solar_wind_noise",
    "spline_orf",
    "student_t",
    "t_process",
    "truncated_normal",
    "turnover",
    "uniform",
    "uniform_amplitude",
    "white_noise",
    "write_report",
]


def __getattr__(name: str) -> ModuleType:
    """`analysis` brings in the samplers, so it is loaded on first use."""
    if name == "analysis":
        return import_module("ptadensity.analysis")
    raise AttributeError(f"module 'ptadensity' has no attribute '{name}'")
