"""From the parameters `eta` to the prior of the coefficients, in ns.

For one process, the coefficients of pulsars I and J in column j have the covariance Gamma_IJ rho_j. A dense prior
K = rho L L' is brought to that form by a change of variables: a = L c, and the densities work with c and with R L.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.linalg.cholesky import apply, matmul
from ptadensity._base.linalg.semidefinite import semidefinite_root
from ptadensity._base.units import NANOSECOND
from ptadensity.core.layout.correlation import SplitMatrix
from ptadensity.core.layout.layout import Columns, Layout
from ptadensity.core.layout.placement import ABSENT, CustomColumns, FourierColumns, Placement
from ptadensity.core.parameters.naming import Arrays
from ptadensity.parts.bases.inter_frequency import quadrature
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.processes import SWITCHED_ON

LOG_NS2 = 2 * math.log(NANOSECOND)


class ProcessPrior(NamedTuple):
    """One process at one eta. A common process has no axis of members."""

    placement: Placement
    log_spectrum: Float[Array, "*members bins"]  # ln(rho / ns^2)
    correlation: SplitMatrix | None  # Gamma, of a common process
    mixing: Float[Array, "*members width width"] | None  # L, of a dense prior
    shape_parameters: Arrays  # of a non-Gaussian distribution
    node_factors: Float[Array, "members nodes"] | None = None  # x^index, for a sampled index

    @property
    def name(self) -> str:
        return self.placement.name

    @property
    def variances(self) -> Float[Array, "*members width"]:
        """The spectrum's variance rho in each column, ns^2."""
        return jnp.repeat(jnp.exp(self.log_spectrum), self.placement.columns_per_bin, axis=-1)

    @property
    def deviations(self) -> Float[Array, "*members width"]:
        """The spectrum's standard deviation sqrt(rho) in each column, ns."""
        return jnp.repeat(jnp.exp(self.log_spectrum / 2), self.placement.columns_per_bin, axis=-1)

    @property
    def modes(self) -> Float[Array, "pulsars modes"]:
        """The correlated modes U of a common process."""
        assert self.correlation is not None
        return self.correlation.modes

    @property
    def diagonal(self) -> Float[Array, "pulsars 1"] | float:
        """Each pulsar's correlation with itself, Gamma_II."""
        return 1.0 if self.correlation is None else self.correlation.diagonal[:, None]

    def switched(self, switches: Float[Array, " members"]) -> "ProcessPrior":
        """The prior of the process when it is multiplied by 1 or 0 in each pulsar."""
        if self.correlation is not None:
            return self._replace(correlation=self.correlation.switched(switches))
        return self._replace(log_spectrum=_floored(jnp.where(switches[:, None] > 0, self.log_spectrum, -jnp.inf)))

    def unmixed(self, coefficients: Float[Array, "members width"]) -> Float[Array, "members width"]:
        """The coefficients a = L c, from the c that the densities work with."""
        return coefficients if self.mixing is None else apply(self.mixing, coefficients)


class CoefficientPrior(NamedTuple):
    """All the processes of a model at one eta."""

    layout: Layout
    processes: tuple[ProcessPrior, ...]

    def total(self, weighted: Iterable[tuple[ProcessPrior, ArrayLike]]) -> Columns:
        """The sum of some processes' variances, ns^2, each times weights that broadcast to its (members, width)."""
        total = self.layout.zeros()
        for process, weights in weighted:
            variances = jnp.asarray(weights, total.dtype) * process.variances
            total += process.placement.place(variances, total.shape)  # type: ignore[arg-type]
        return total

    @property
    def diagonal(self) -> Columns:
        """The diagonal of phi, ns^2, which is all of it under the paper's CURN approximation."""
        return self.total((process, process.diagonal) for process in self.processes)

    @property
    def dense_mixing(self) -> Float[Array, "pulsars width width"] | None:
        """The identity with each dense prior's L, on the columns that are no copies; None without a dense prior."""
        if all(process.mixing is None for process in self.processes):
            return None
        return self._with_dense_roots(int(self.layout.widths_without_copies.max()))

    @property
    def mixing(self) -> Float[Array, "pulsars columns columns"] | None:
        """The identity, with each dense prior's L and each sampled index's factors; None if there are neither.

        It pays for every copy of a column, and so serves only to check the densities, which do not form it.
        """
        if all(process.mixing is None and process.node_factors is None for process in self.processes):
            return None
        columns = self.layout.shape[1]
        mixing = self._with_dense_roots(columns)
        for process in self.processes:
            if process.node_factors is not None:
                copies = np.where(process.placement.copies == ABSENT, columns, process.placement.copies)  # type: ignore[arg-type]
                where = process.placement.pulsars[:, None, None], copies, copies[:, :1]
                mixing = mixing.at[where].set(process.node_factors[:, :, None], mode="drop")
        return mixing

    def _with_dense_roots(self, size: int) -> Float[Array, "pulsars size size"]:
        mixing = jnp.tile(jnp.eye(size, dtype=self.layout.dtype), (self.layout.shape[0], 1, 1))
        for process in self.processes:
            if process.mixing is not None:
                placement = process.placement
                own = np.where(placement.indices == ABSENT, size, placement.indices)  # out of bounds, and so dropped
                where = placement.pulsars[:, None, None], own[:, :, None], own[:, None, :]
                mixing = mixing.at[where].set(process.mixing, mode="drop")
        return mixing


def evaluate_prior(layout: Layout, eta: Arrays) -> CoefficientPrior:
    """The prior of all the coefficients at this eta. Under `jit`, what a density does not use is not computed."""
    processes = []
    for placement in layout.placements:
        processes.append(_switched(_with_spectrum(placement, log_spectrum(placement, eta), eta), eta))
    return CoefficientPrior(layout, tuple(processes))


def evaluate_process(placement: Placement, eta: Arrays) -> ProcessPrior:
    """The prior of one process's coefficients at this eta."""
    return _switched(unswitched_process(placement, eta), eta)


def _switched(process: ProcessPrior, eta: Arrays) -> ProcessPrior:
    return process.switched(switches_of(process.placement, eta)) if process.placement.process.has_switches else process


def unswitched_process(placement: Placement, eta: Arrays) -> ProcessPrior:
    """The prior of one process as if every pulsar had it, whatever its dropout switch."""
    return _with_spectrum(placement, log_spectrum(placement, eta), eta)


def switches_of(placement: Placement, eta: Arrays) -> Float[Array, " members"]:
    """Each member's switch: 1 if it has the process at this eta, and otherwise 0."""
    if placement.switches is not None:
        return placement.switches
    return jnp.asarray(eta[f"{placement.name}_k_drop"] >= SWITCHED_ON, placement.dtype)


def log_spectrum(placement: Placement, eta: Arrays) -> Float[Array, "*members bins"]:
    """ln(rho / ns^2) at each frequency, or in each column of a user's basis."""
    process, basis, dtype = placement.process, placement.basis, placement.dtype
    if process.dense:
        return _floored(_log_dense_level(placement, eta))
    if isinstance(basis, CustomColumns):
        return _floored(_log_custom_variances(placement, basis, eta))
    assert isinstance(basis, FourierColumns)
    cycles, bin_widths = quadrature(placement.counts.max(), process.cutoff)
    spans = _of_members(placement, basis.span_parts).sum(axis=-1)
    frequencies = cycles.astype(dtype) / spans[..., None]
    if basis.frequency_parts is not None and basis.bin_widths is not None:
        # A spectrum gives S / span. Where the bins are uneven, each has the span that makes this S times its width.
        frequencies = _of_members(placement, basis.frequency_parts).sum(axis=-1)
        spans = 1 / _of_members(placement, basis.bin_widths)
    spectrum = process.spectrum.log_variance if process.common else jax.vmap(process.spectrum.log_variance)
    log_variances = spectrum(frequencies, spans, **_spectral_values(placement, eta))
    if jnp.shape(log_variances) != frequencies.shape:
        raise InputError(f"{process.name}: the spectrum must give one value for each frequency")
    return _floored((log_variances - LOG_NS2).astype(dtype) + np.log(bin_widths).astype(dtype))


def dense_covariance(placement: Placement, eta: Arrays) -> Float[Array, "*members width width"]:
    """K of a dense prior, ns^2, in the model's columns, and zero past each pulsar's last."""
    basis = placement.basis
    assert isinstance(basis, CustomColumns)
    covariance = _call_on_coordinates(placement, basis, eta, (placement.width, placement.width))
    sizes = _of_members(placement, basis.sizes * (placement.indices != ABSENT)) / NANOSECOND
    return sizes[..., :, None] * covariance * sizes[..., None, :]


def _with_spectrum(placement: Placement, log_variances: Array, eta: Arrays) -> ProcessPrior:
    process = placement.process
    settings = process.distribution.parameters if process.distribution else {}
    shape_parameters = {
        name: eta[f"{process.name}_{name}"] if isinstance(setting, Prior) else jnp.asarray(setting, placement.dtype)
        for name, setting in settings.items()
    }
    mixing = None
    if process.dense:
        relative = dense_covariance(placement, eta) * jnp.exp(-log_variances[..., :1, None])
        mixing = semidefinite_root(relative) if process.common else jax.vmap(semidefinite_root)(relative)
    correlation = None if placement.correlation is None else placement.correlation.split(eta)
    factors = None
    if isinstance(placement.basis, FourierColumns) and placement.basis.log_ratios is not None:
        factors = jnp.exp(eta[f"{process.name}_idx"][:, None] * placement.basis.log_ratios)
    return ProcessPrior(placement, log_variances, correlation, mixing, shape_parameters, factors)


def _floored(log_variances: Array) -> Array:
    """The log-variances, raised to a floor that keeps squares and ratios finite.

    The floor, 1e-19 ns^2 in float32, is far below what any data can feel.
    """
    return jnp.maximum(log_variances, math.log(np.finfo(log_variances.dtype).tiny) / 2)


def _log_dense_level(placement: Placement, eta: Arrays) -> Float[Array, "*members width"]:
    """ln(rho / ns^2) of a dense prior, where rho is the mean of K's diagonal in every column."""
    variances = jnp.diagonal(dense_covariance(placement, eta), axis1=-2, axis2=-1)
    level = variances.sum(axis=-1) / _of_members(placement, placement.counts).astype(placement.dtype)
    log_level = jnp.log(level + np.sqrt(np.finfo(placement.dtype).tiny))
    return jnp.broadcast_to(log_level[..., None], variances.shape)


def _log_custom_variances(placement: Placement, basis: CustomColumns, eta: Arrays) -> Float[Array, "*members width"]:
    log_variances = _call_on_coordinates(placement, basis, eta, (placement.width,))
    return log_variances + 2 * jnp.log(_of_members(placement, basis.sizes) / NANOSECOND)


def _call_on_coordinates(placement: Placement, basis: CustomColumns, eta: Arrays, shape: tuple[int, ...]) -> Array:
    """A user's function in each pulsar, or once for a common process."""
    process = placement.process

    def in_one_pulsar(coordinates: Array, values: Arrays) -> Array:
        result = jnp.asarray(process.spectrum.log_variance(coordinates, **values), placement.dtype)
        if result.shape != shape and (process.dense or result.shape != ()):
            kind = "covariance" if process.dense else "log_variance"
            raise InputError(f"{process.name}: {kind} must give an array of shape {shape}, not {result.shape}")
        return jnp.broadcast_to(result, shape)

    function = in_one_pulsar if process.common else jax.vmap(in_one_pulsar)
    return function(_of_members(placement, basis.coordinates), _spectral_values(placement, eta))


def _of_members(placement: Placement, array: Array | np.ndarray) -> Array:
    """An array with a row for each member, or the one row that serves a common process."""
    return jnp.asarray(array[0] if placement.process.common else array)


def _spectral_values(placement: Placement, eta: Arrays) -> Arrays:
    """The spectrum's parameters. Each has an axis of members unless it is common, and may have one of frequencies."""
    spectrum, values = placement.process.spectrum, {}
    for name in spectrum.parameters:
        value = placement.fixed[name] if name in placement.fixed else eta[f"{placement.name}_{name}"]
        values[name] = _by_frequency(placement, value) if name in spectrum.per_frequency else value
    return values


def _by_frequency(placement: Placement, values: Array) -> Float[Array, "*members frequencies"]:
    """A parameter that has a value for each bin, at each of the frequencies where the spectrum is called."""
    counts, cutoff = placement.counts, placement.process.cutoff
    if np.ptp(counts):  # a pulsar's last value fills the bins that it lacks
        firsts = np.cumsum(counts) - counts
        values = values[firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    values = _of_members(placement, values.reshape(-1, counts.max()))
    if cutoff is None:
        return values
    # With inter-frequency correlations, the bins' values are interpolated to the finer frequencies.
    fine = np.log(quadrature(counts.max(), cutoff)[0])
    bins = np.log(quadrature(counts.max(), None)[0])
    interpolation = np.array([np.interp(fine, bins, unit) for unit in np.eye(len(bins))])
    return matmul(values, jnp.asarray(interpolation, placement.dtype))
