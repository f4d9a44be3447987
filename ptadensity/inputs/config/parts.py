"""The parts of a model, from the values of a model file."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ptadensity._base.errors import InputError, inside
from ptadensity.inputs.config import tabulated
from ptadensity.inputs.config.tables import Table, call, choose
from ptadensity.parts import sampled_correlations, spectra
from ptadensity.parts.anisotropy import anisotropic_orf
from ptadensity.parts.correlations import PATTERNS
from ptadensity.parts.distributions import Distribution, student_t
from ptadensity.parts.priors import basic as priors
from ptadensity.parts.priors import weighted as weighted_priors

Choices = dict[str, Callable[..., Any]]

SPECTRA: Choices = {
    "powerlaw": spectra.power_law,
    "free": spectra.free_spectrum,
    "turnover": spectra.turnover,
    "broken_powerlaw": spectra.broken_power_law,
    "t_process": spectra.t_process,
    "table": tabulated.tabulated_spectrum,
}
PRIORS: Choices = {
    "uniform": priors.uniform,
    "periodic": priors.periodic,
    "log_uniform": priors.log_uniform,
    "normal": priors.normal,
    "truncated_normal": priors.truncated_normal,
    "uniform_amplitude": weighted_priors.uniform_amplitude,
    "population": weighted_priors.population,
    "table": tabulated.tabulated_prior,
    "fixed": lambda values: values,
}
ORFS: Choices = {
    **{name: partial(lambda name: name, name) for name in PATTERNS},
    "binned": sampled_correlations.binned_orf,
    "spline": sampled_correlations.spline_orf,
    "legendre": sampled_correlations.legendre_orf,
    "anisotropic": lambda basis="harmonics", lmax=None, nside=None, weights=None: anisotropic_orf(
        basis, lmax=lmax, nside=nside, prior=with_priors({"weights": weights})["weights"]
    ),
    "table": tabulated.tabulated_orf,
}
DISTRIBUTIONS: Choices = {"gaussian": lambda: None, "student_t": student_t}


def with_priors(table: Table) -> Table:
    """`table`, with each table in it made a prior."""
    built = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            with inside(key):
                function, rest = choose(value, "prior", PRIORS)
                built[key] = call(function, rest if function is PRIORS["fixed"] else with_priors(rest))
    return built


def orf_from(value: Any, names: Sequence[str], folder: Path) -> Any:
    with inside("orf"):
        if value == "none":
            raise InputError("for no common process, leave its table out; for no correlations, use 'curn'")
        return call(*choose(value, "type", ORFS | {"matrix": partial(tabulated.matrix_orf, names, folder)}))


def distribution_from(value: Any) -> Distribution | None:
    with inside("distribution"):
        function, rest = choose(value, "type", DISTRIBUTIONS)
        return call(function, with_priors(rest))
