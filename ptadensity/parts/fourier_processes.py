"""Make the processes on a Fourier basis: red, DM and chromatic noise, and common processes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np

from ptadensity._base.checks import checked_index, finite_number, refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity.parts.bases.inter_frequency import DEFAULT_CUTOFF
from ptadensity.parts.distributions import Distribution
from ptadensity.parts.frequencies import Counts, Span, checked_frequencies, checked_span
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.parts.process_arguments import check_pulsar_names, check_selection, pattern_of
from ptadensity.parts.processes import Pattern, Process
from ptadensity.parts.spectra import Spectrum, in_temponest_units, power_law
from ptadensity.pulsars.pulsar import check_name
from ptadensity.pulsars.selections import Selection

NOISE_AMPLITUDE = uniform(-20, -11)
TEMPONEST_AMPLITUDE = uniform(-18, -9)  # the same delays, to the nearest whole numbers
COMMON_AMPLITUDE = uniform(-18, -11)
NOISE_FREQUENCIES, COMMON_FREQUENCIES = 30, 14
INDICES = (-10, 20)  # within which the prior of a chromatic index must lie

Frequencies = Counts | Sequence[float] | None


class Options(TypedDict, total=False):
    """The keywords that every process takes.

    Attributes:
        span: The basis's period: "array" (the default), "pulsar" for each pulsar's own, "selection" for that of its
            selected TOAs, seconds, or any of these by pulsar name, where pulsars that are left out take "array".
        cadence_days: In place of `frequencies`: there are as many as this goes into the span.
        spacing: "linear" (the default) or "log", from 1 / span to the highest frequency.
        highest_frequency: Hz; by default the number of frequencies over the span.
        pulsars: The names of those that have the process; by default all.
        inter_frequency: Whether to include the correlations between frequencies that a finite span causes.
        cutoff: With those, the lowest frequency of the spectrum, in cycles per span; by default 0.1.
        distribution: A non-Gaussian prior on the coefficients, such as `student_t()`.
        selection: The TOAs that the process affects, from `select_toas`; by default all.
        dropout: Whether each pulsar samples `<pulsar>_<name>_k_drop` in [0, 1], and lacks the process below 0.5.
        convention: Of the amplitude of DM noise: "enterprise" (the default) or "temponest", as EPTA publishes it.
    """

    span: Span
    cadence_days: float
    spacing: str
    highest_frequency: float
    pulsars: Sequence[str]
    inter_frequency: bool
    cutoff: float
    distribution: Distribution
    selection: Selection
    dropout: bool
    convention: str


def red_noise(
    spectrum: Spectrum | None = None,
    *,
    frequencies: Frequencies = None,
    name: str = "red_noise",
    **options: Unpack[Options],
) -> Process:
    """Achromatic noise that each pulsar has for itself, on a Fourier basis.

        delay(t) = sum_k [s_k sin(2 pi k t / span) + c_k cos(2 pi k t / span)],    s_k, c_k ~ N(0, variance_k)

    Args:
        spectrum: Gives the variances; by default a power law with log10_A in [-20, -11] and gamma in [0, 7].
        frequencies: How many k there are, by default 30; or a number for each pulsar by name, where those that are left
            out, or given 0 or None, have no such noise; or a list of frequencies in Hz.
        name: Parameters are named `<pulsar>_<name>_<parameter>`.
        **options: `span`, `cadence_days`, `spacing` and `highest_frequency`, which set the frequencies; `pulsars` and
            `selection`, which say where it acts; `inter_frequency` with its `cutoff`; `distribution`; and `dropout`.
            docs/models.md describes them.

    >>> import ptadensity as pta
    >>> pulsars = pta.simulate(0, pulsars=1, years=3).pulsars
    >>> list(pta.build_model(pulsars, [pta.red_noise(frequencies=5)]).priors)
    ['SIM0000_red_noise_gamma', 'SIM0000_red_noise_log10_A']
    """
    return chromatic_noise(spectrum, index=0, frequencies=frequencies, name=name, **options)


def dm_noise(
    spectrum: Spectrum | None = None,
    *,
    frequencies: Frequencies = None,
    name: str = "dm_gp",
    **options: Unpack[Options],
) -> Process:
    """Variations of the dispersion measure: `red_noise` times (1400 MHz / nu)^2, with the same arguments.

    The amplitude is that of the delay at 1400 MHz. TempoNest's is larger by 1.6375 in log10. With
    `convention="temponest"`, `log10_A` is that one, in priors and in results, and is by default from -18 to -9.

    >>> import ptadensity as pta
    >>> pta.dm_noise(frequencies=100, span="pulsar").chromatic_index
    2.0
    """
    return chromatic_noise(spectrum, index=2, frequencies=frequencies, name=name, **options)


def chromatic_noise(
    spectrum: Spectrum | None = None,
    *,
    index: float | Prior = 4,
    frequencies: Frequencies = None,
    name: str = "chrom_gp",
    **options: Unpack[Options],
) -> Process:
    """`red_noise` times (1400 MHz / nu)^index, with the same other arguments. An index of 4 models scattering.

    With a prior for its `index`, which must have bounds, each pulsar samples `<pulsar>_<name>_idx`.

    >>> import ptadensity as pta
    >>> pta.chromatic_noise(index=4.4, frequencies={"J1600-3053": 150}).name
    'chrom_gp'
    """
    return _process(name, spectrum or power_law(log10_A=noise_amplitude(options)), frequencies, index, None, options)


def common_process(
    spectrum: Spectrum | None = None,
    *,
    orf: str | np.ndarray | Pattern = "hd",
    frequencies: int | Sequence[float] | None = None,
    name: str = "gw",
    **options: Unpack[Options],
) -> Process:
    """A process with one spectrum in all pulsars, such as the gravitational-wave background.

    Its Fourier coefficients in pulsars I and J have the covariance Gamma_IJ variance_k.

    Args:
        spectrum: Gives the variances; by default a power law with log10_A in [-18, -11] and gamma in [0, 7].
        orf: Gamma: "hd" (Hellings-Downs), "curn" (no correlation), "monopole", "dipole", "st" (scalar-transverse), a
            (pulsars, pulsars) matrix in the order of the data, a function from the (pulsars, 3) unit vectors to that
            matrix, or a sampled pattern such as `binned_orf()` or `anisotropic_orf()`.
        frequencies: How many there are, at 1 / span, 2 / span and so on, by default 14; or a list of them in Hz.
        name: Parameters are named `<name>_<parameter>`.
        **options: Those of `red_noise`. With `pulsars` it is in those alone, on the whole array's frequencies and
            with the rows and columns of its Gamma. That needs the collapsed form.

    >>> import ptadensity as pta
    >>> spectrum = pta.power_law(log10_A=pta.uniform(-18, -11), gamma=13 / 3)
    >>> pulsars = pta.simulate(0, pulsars=2, years=3).pulsars
    >>> list(pta.build_model(pulsars, [pta.common_process(spectrum, frequencies=3)]).priors)
    ['gw_log10_A']
    """
    pattern = pattern_of(orf, name)
    span = options.get("span")
    if isinstance(frequencies, Mapping) or isinstance(span, Mapping) or span in ("pulsar", "selection"):
        raise InputError(f"{name}: a common process has the same frequencies and span in every pulsar")
    if "pulsars" in options and options.get("dropout"):
        raise InputError(f"{name}: a common process has either its pulsars or dropout switches, and not both")
    process = _process(name, spectrum or power_law(log10_A=COMMON_AMPLITUDE), frequencies, 0, pattern, options)
    return replace(process, pulsars=None, switched_on=process.pulsars)


def noise_amplitude(options: Mapping[str, Any]) -> Prior:
    """The default prior of a pulsar's own log10_A."""
    return TEMPONEST_AMPLITUDE if options.get("convention") == "temponest" else NOISE_AMPLITUDE


def _process(
    name: str, spectrum: Spectrum, frequencies: Frequencies, index: Any, pattern: Pattern | None, options: Options
) -> Process:
    check_name(name, "process")
    refuse_unknown(options, Options.__annotations__, f"option of {name},")
    if not isinstance(spectrum, Spectrum):
        raise InputError(f"{name}: expected a spectrum, such as power_law(...), not {spectrum!r}")
    if pattern is not None and any(isinstance(value, Mapping) for value in spectrum.parameters.values()):
        raise InputError(f"{name}: a common process cannot have values by pulsar")
    with inside(name):
        default = NOISE_FREQUENCIES if pattern is None else COMMON_FREQUENCIES
        counts, grid = checked_frequencies(frequencies, options, default)
        span = checked_span(options)
    distribution = options.get("distribution")
    if distribution is not None and not isinstance(distribution, Distribution):
        raise InputError(f"{name}: expected a distribution, such as student_t(), not {distribution!r}")
    index_prior = _checked_index_prior(index, name, distribution) if isinstance(index, Prior) else None
    index = 0.0 if index_prior else checked_index(index, name)
    if options.get("inter_frequency") is True and not grid.is_even:
        raise InputError(f"{name}: inter-frequency correlations need frequencies at 1 / span, 2 / span and so on")
    if not isinstance(dropout := options.get("dropout", False), bool):
        raise InputError(f"{name}: dropout must be true or false, not {dropout!r}")
    if dropout and "k_drop" in spectrum.parameters:
        raise InputError(f"{name}: k_drop is its dropout switch, so its spectrum cannot have that parameter")
    return Process(
        name=name,
        spectrum=_in_convention(spectrum, options.get("convention", "enterprise"), index, name),
        frequencies=counts,
        span=span,
        chromatic_index=index,
        correlation=pattern,
        cutoff=_cutoff(name, bool(index or index_prior), options),
        distribution=distribution,
        selection=check_selection(options.get("selection"), name),
        pulsars=check_pulsar_names(options.get("pulsars"), name),
        grid=grid,
        index_prior=index_prior,
        dropout=dropout,
    )


def _in_convention(spectrum: Spectrum, convention: str, index: float, name: str) -> Spectrum:
    with inside(name):
        refuse_unknown([convention], ("enterprise", "temponest"), "convention")
        if convention == "temponest" and index != 2:
            raise InputError("TempoNest's convention differs only for DM noise, whose chromatic index is 2")
        return in_temponest_units(spectrum) if convention == "temponest" else spectrum


def _checked_index_prior(prior: Prior, name: str, distribution: Distribution | None) -> Prior:
    if not INDICES[0] <= prior.support[0] < prior.support[1] <= INDICES[1]:
        raise InputError(f"{name}: the prior of its index must have bounds within {list(INDICES)}, unlike {prior!r}")
    if distribution is not None:
        raise InputError(f"{name}: a process with a sampled index must be Gaussian")
    return prior


def _cutoff(name: str, is_chromatic: bool, options: Options) -> float | None:
    if not isinstance(wanted := options.get("inter_frequency", False), bool):
        raise InputError(f"{name}: inter_frequency must be true or false, not {wanted!r}")
    if not wanted:
        if "cutoff" in options:
            raise InputError(f"{name}: a cutoff applies only with inter_frequency")
        return None
    if is_chromatic:
        raise InputError(
            f"{name}: the inter-frequency covariance leaves out a quadratic, which only achromatic noise is sure to "
            "lose to the timing model; give this process a span of several times the data's instead"
        )
    if options.get("selection") is not None:
        raise InputError(
            f"{name}: the inter-frequency covariance leaves out a quadratic, which the timing model does not absorb "
            "in a selection of TOAs; give this process a span of several times the data's instead"
        )
    if options.get("distribution") is not None:
        raise InputError(
            f"{name}: the inter-frequency covariance defines a Gaussian process, and no other distribution"
        )
    if not 1e-4 <= (cutoff := finite_number(options.get("cutoff", DEFAULT_CUTOFF), f"{name}: cutoff")) <= 0.5:
        raise InputError(f"{name}: cutoff is in cycles per span, from 0.0001 to 0.5, not {cutoff:g}")
    return cutoff
