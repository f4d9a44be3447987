"""Whether any noise within the priors could have made the residuals.

With Phi the largest variance that the priors allow each Fourier coefficient,

    chi^2 = r' (N~ + F Phi F')^-1 r

is a lower bound on chi^2 anywhere in the priors. If even that is far above the degrees of freedom, the data cannot be
right: the timing solution has lost phase, the units are wrong, or the white noise belongs to other data.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ptadensity._base.units import YEAR
from ptadensity.core.reduction.columns import compressed_columns
from ptadensity.core.reduction.timing_model import marginalize
from ptadensity.parts.bases.basis import Basis, merge_bases
from ptadensity.parts.bases.fourier import FourierBasis
from ptadensity.parts.fourier_processes import NOISE_AMPLITUDE
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import Process
from ptadensity.parts.spectra import GAMMA_PRIOR
from ptadensity.pulsars.findings import Finding
from ptadensity.pulsars.limits import check_size
from ptadensity.pulsars.noise.white_noise import WhiteCovariance
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.suspects import OUTLIER, count_outliers, step_chi_squared

SUSPECT = 5.0  # chi^2 for each degree of freedom, above which a pulsar gets a warning
IMPOSSIBLE = 30.0  # and above which it is refused
USUAL_FREQUENCIES = 30  # of the red and DM noise that any pulsar is allowed, whatever the model
UNBOUNDED = 1.0  # s: the deviation of a coefficient whose prior we do not bound


def residual_findings(
    pulsar: Pulsar, noise: WhiteCovariance, span: float, modelled: Sequence[tuple[Process, Basis]], *, refuse: bool
) -> Iterator[Finding]:
    """A finding if a pulsar's residuals have outliers, or are more than any noise in the priors explains.

    `span` is the array's, and `modelled` holds the pulsar's processes with their bases.
    """
    outliers = count_outliers(pulsar, noise)
    remarks = [f"{outliers} residuals lie over {OUTLIER} deviations from their neighbours'"] if outliers else []
    # Few pulsars fail the first test, which is far cheaper.
    if step_chi_squared(pulsar, noise) > SUSPECT and (ratio := _of_toas(pulsar, noise, span, modelled)) > SUSPECT:
        remarks.append(_in_words(ratio))
        yield Finding("unexplained", (pulsar.name,), ", and ".join(remarks), refused=refuse and ratio > IMPOSSIBLE)
    elif remarks:
        yield Finding("outliers", (pulsar.name,), remarks[0])


def reduced_findings(
    name: str, root: np.ndarray, projection: np.ndarray, bases: Sequence[Basis], processes: Sequence[Process]
) -> Iterator[Finding]:
    """A finding if no noise in the priors explains one pulsar of a reduction.

    A reduction holds only the part of the residuals that its bases span.
    """
    if not len(projection):
        return
    unbounded = {process.chromatic_index for process in processes if not (process.basis or _has_usual_priors(process))}
    deviations = [_loudest(basis, basis.chromatic_index in unbounded) for basis in bases]
    if (ratio := _chi_squared(root * np.concatenate(deviations), projection) / len(projection)) > IMPOSSIBLE:
        yield Finding("unexplained", (name,), _in_words(ratio), refused=True)


def _in_words(ratio: float) -> str:
    return (
        f"no noise in the priors explains its residuals (chi-squared is at least {ratio:.3g} for each degree of "
        "freedom); check that the timing solution keeps phase, and the units and white-noise values"
    )


def _of_toas(pulsar: Pulsar, noise: WhiteCovariance, span: float, modelled: Sequence[tuple[Process, Basis]]) -> float:
    """The bound on chi^2, for each degree of freedom."""
    radio = np.asarray(pulsar.radio_frequencies, float)
    has_radio = radio.shape == pulsar.toas.shape and bool(np.all((radio > 5) & (radio < 1e6)))
    wanted: list[Basis] = [FourierBasis(span, USUAL_FREQUENCIES, index) for index in (0.0, 2.0)]
    wanted += [basis for _, basis in modelled]
    bases = merge_bases([basis for basis in wanted if has_radio or not basis.chromatic_index])
    unbounded = [basis for process, basis in modelled if not _has_usual_priors(process)]
    deviations = np.concatenate([_loudest(basis, any(map(basis.shares_columns, unbounded))) for basis in bases])

    timing = pulsar.design_matrix.shape[1]
    check_size(len(pulsar.toas), timing + len(deviations), describe(pulsar))
    rows, _ = marginalize(compressed_columns(pulsar, noise, bases), timing, describe(pulsar))
    freedom = max(len(pulsar.toas) - timing, len(rows))
    return _chi_squared(rows[:, :-1] * deviations, rows[:, -1]) / freedom


def _chi_squared(columns: np.ndarray, residuals: np.ndarray) -> float:
    """r' (I + A A')^-1 r, for whitened residuals r and columns A whose coefficients have unit variance."""
    directions, singular, _ = np.linalg.svd(columns)
    singular = np.pad(singular, (0, len(residuals) - len(singular)))
    return float(np.sum((residuals @ directions) ** 2 / (1 + singular**2)))


def _loudest(basis: Basis, unbounded: bool) -> np.ndarray:
    """Each coefficient's largest deviation, s, among the power laws of the default priors."""
    if not isinstance(basis, FourierBasis):
        sizes = np.array(basis.sizes)
        return UNBOUNDED / np.where(sizes > 0, sizes, 1)
    if unbounded or basis.solar_wind or basis.nodes:
        return np.full(basis.width, UNBOUNDED)
    slopes = np.max([(basis.frequencies * YEAR) ** -gamma for gamma in GAMMA_PRIOR.support], axis=0)
    squared_amplitude = 10 ** (2 * NOISE_AMPLITUDE.support[1])
    bin_widths = np.diff(basis.frequencies, prepend=0)
    variances = squared_amplitude / (12 * np.pi**2) * YEAR**3 * slopes * bin_widths
    return np.repeat(np.sqrt(variances), 2)


def _has_usual_priors(process: Process) -> bool:
    """Whether it is a Gaussian power law that stays within the default priors."""
    spectrum = process.spectrum
    if spectrum.custom or process.distribution or set(spectrum.parameters) != {"log10_A", "gamma"}:
        return False
    amplitudes, indices = (_extremes(spectrum.parameters[name]) for name in ("log10_A", "gamma"))
    low, high = GAMMA_PRIOR.support
    return bool(np.all(amplitudes <= NOISE_AMPLITUDE.support[1]) and np.all((low <= indices) & (indices <= high)))


def _extremes(setting: object) -> np.ndarray:
    """The ends of a prior, or the fixed values."""
    if isinstance(setting, Prior):
        return np.array(setting.support)
    return np.array(list(setting.values()) if isinstance(setting, Mapping) else setting, float)
