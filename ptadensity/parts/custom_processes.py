"""A Gaussian process on a basis of the user's own."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jax import Array

from ptadensity._base.checks import checked_index
from ptadensity._base.errors import InputError
from ptadensity.parts.bases.custom import BasisFunction
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.process_arguments import check_pulsar_names, check_selection, pattern_of
from ptadensity.parts.processes import Pattern, Process
from ptadensity.parts.spectra import Spectrum
from ptadensity.pulsars.pulsar import check_name
from ptadensity.pulsars.selections import Selection


def custom_process(
    basis: BasisFunction,
    parameters: Mapping[str, Prior | float | Mapping[str, float]],
    *,
    name: str,
    log_variance: Callable[..., Array] | None = None,
    covariance: Callable[..., Array] | None = None,
    orf: str | np.ndarray | Pattern | None = None,
    pulsars: Sequence[str] | None = None,
    chromatic_index: float = 0.0,
    selection: Selection | None = None,
) -> Process:
    """A Gaussian process on your own basis: any fixed matrix F of a pulsar's TOAs.

        delay = F a,    a ~ N(0, diag(exp(log_variance)))    or    a ~ N(0, covariance)

    Args:
        basis: A NumPy function from a `Pulsar` to F, (toas, columns), or to a pair of F and the columns' coordinates,
            (columns,) or (columns, dimensions). Without coordinates, the columns are numbered from 0. F a is in
            seconds. Pulsars may have different numbers of columns.
        parameters: A prior or a fixed value for each parameter of the next two functions.
        name: The prefix of the parameters' names. A reduction keeps F under this name.
        log_variance: For a diagonal prior, a JAX function `(coordinates, **parameters)` to the logarithm of each
            coefficient's variance: one number, or (columns,).
        covariance: For a dense prior, a JAX function `(coordinates, **parameters)` to the (columns, columns)
            covariance, which may be singular. In both functions the coordinates have the model's dtype, and an entry
            must depend on its own columns' coordinates alone.
        orf: With one, as in `common_process`, all pulsars share the parameters and the coordinates, and their
            coefficients are correlated by it. By default each pulsar has its own.
        pulsars: The names of those that have the process; by default all.
        chromatic_index: F is multiplied by (1400 MHz / nu)^index.
        selection: The TOAs that the process affects, from `select_toas`; by default all.

    An independent offset in each year:

    >>> import numpy as np
    >>> import ptadensity as pta
    >>> def years(pulsar):
    ...     year = pulsar.toas // (365.25 * 86400)
    ...     return year[:, None] == np.unique(year)
    >>> def level(coordinates, log10_sigma):
    ...     return 2 * np.log(10) * log10_sigma
    >>> steps = pta.custom_process(years, {"log10_sigma": pta.uniform(-9, -5)}, log_variance=level, name="steps")
    >>> list(pta.simulate(0, [steps], pulsars=1).truth)
    ['SIM0000_steps_log10_sigma']
    """
    check_name(name, "process")
    if not callable(basis) or not isinstance(parameters, Mapping):
        raise InputError(f"{name}: expected a function that gives the basis, and a dictionary of parameters")
    function = covariance if log_variance is None else log_variance
    if not callable(function) or (log_variance is not None and covariance is not None):
        raise InputError(f"{name}: give one function, as either log_variance or covariance")
    if orf is not None and (pulsars is not None or any(isinstance(value, Mapping) for value in parameters.values())):
        raise InputError(f"{name}: a process with an orf is common to all pulsars, and has no values by pulsar")
    return Process(
        name=name,
        spectrum=Spectrum(function, dict(parameters)),
        frequencies=0,
        span="array",
        chromatic_index=checked_index(chromatic_index, name),
        correlation=None if orf is None else pattern_of(orf, name),
        cutoff=None,
        distribution=None,
        selection=check_selection(selection, name),
        basis=basis,
        dense=covariance is not None,
        pulsars=check_pulsar_names(pulsars, name),
    )
