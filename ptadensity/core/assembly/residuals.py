"""Put residuals in a model's rows: its pulsars' own when it is built with signals, and others later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
from numpy.typing import ArrayLike

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.densities.density import Density
from ptadensity.core.deterministic.build import project_signals
from ptadensity.core.deterministic.rows import ResidualMap
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import stack_rows
from ptadensity.core.reduction.directions import Directions, directions_of
from ptadensity.core.reduction.from_toas import one_blas_thread
from ptadensity.core.white.build import ReducedPulsars, model_white
from ptadensity.core.white.resolve import ResolvedWhite, resolve_white
from ptadensity.parts.alone import white_of_pulsar
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.pulsars.noise.noise_terms import covariance_of
from ptadensity.pulsars.noise.white_noise import Equad, WhiteCovariance
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.wideband import all_residuals

# For each pulsar, in the model's order or by name: its residuals, s, or a `Pulsar` that holds them.
Residuals = Sequence[ArrayLike | Pulsar] | Mapping[str, ArrayLike]
SAME_IN_ALL = (
    "toas",
    "uncertainties",
    "design_matrix",
    "radio_frequencies",
    "position",
    "pos_t",
    "sunssb",
    "planetssb",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeDomain:
    """What links a model's rows to its pulsars' TOAs. It is on the host, and is no part of the model's pytree."""

    reduced: ReducedPulsars
    equad: Equad
    white: ResolvedWhite  # at its reference
    noises: Sequence[WhiteCovariance]
    signals: Signals | None  # without their projections

    @property
    def pulsars(self) -> Sequence[Pulsar]:
        return self.reduced.pulsars

    def completed(self, density: Density) -> Density:
        """The density with the parts that need the TOAs: the signals' projections, and the model's white noise."""
        density = density if self.signals is None else self._with_signals(density)
        return self._with_white(density, self.pulsars) if self.white.parts else density

    def with_residuals(self, density: Density, pulsars: Sequence[Pulsar]) -> Density:
        """The density for pulsars that differ from the model's only in their residuals."""
        vectors = [all_residuals(pulsar, noise.dm_jumps) for pulsar, noise in zip(pulsars, self.noises, strict=True)]
        maps, signals = self._maps
        projections = [each.projection(vector) for each, vector in zip(maps, vectors, strict=True)]
        if signals is not None:
            seeing = [i for projection in signals.projections for i in projection.pulsars]
            signals = signals.with_remainders({i: maps[i].remainder(vectors[i]) for i in seeing})
        density = _with_data(density, projections, signals)
        return density if density.white is None else self._with_white(density, pulsars)

    def _with_white(self, density: Density, pulsars: Sequence[Pulsar]) -> Density:
        """The density with its white noise built, for pulsars that differ from the model's in residuals at most."""
        with one_blas_thread():
            white, own = model_white(
                self.white, self.reduced._replace(pulsars=pulsars), self.signals, density.layout.dtype
            )
        projections = [own.get(i, other) for i, other in enumerate(density.data.exact_projections)]
        return replace(_with_data(density, projections, density.hyperparameters.signals), white=white)

    def _with_signals(self, density: Density) -> Density:
        """The density with its signals' projections.

        A pulsar that sees a signal gets its y anew, from the same directions as the signal.
        """
        assert self.signals is not None
        projections = list(density.data.exact_projections)
        remainders = {}

        def use_map(i: int, residual_map: ResidualMap) -> None:
            residuals = all_residuals(self.pulsars[i], self.noises[i].dm_jumps)
            projections[i] = residual_map.projection(residuals)
            remainders[i] = residual_map.remainder(residuals)

        signals = project_signals(self.signals, self.pulsars, self._directions, self.reduced.rows, use_map)
        return _with_data(density, projections, signals.with_remainders(remainders))

    @cached_property
    def _maps(self) -> tuple[list[ResidualMap], Signals | None]:
        """Each pulsar's map from residuals to y, and the signals with their projections.

        They are found once, for all the models that `with_residuals` gives, and take 8 bytes for each TOA and row.
        """
        maps: dict[int, ResidualMap] = {}
        with one_blas_thread():
            signals = self.signals
            if signals is not None:
                signals = project_signals(signals, self.pulsars, self._directions, self.reduced.rows, maps.__setitem__)
            for i in set(range(len(self.pulsars))) - set(maps):  # only a signal needs the timing model's directions
                directions = self._directions(i)
                maps[i] = ResidualMap(directions._replace(timing=directions.timing[:, :0].copy()), None)
        return [maps[i] for i in sorted(maps)], signals

    def _directions(self, i: int) -> Directions:
        pulsar = self.pulsars[i]
        directions = directions_of(pulsar, self.noises[i], self.reduced.bases[i], self.reduced.roots[i])
        return directions._replace(rows=directions.rows @ self.reduced.rotations[i].T)

    def pulsars_with(self, residuals: Residuals) -> list[Pulsar]:
        """The model's pulsars with these residuals, which are checked."""
        names = [pulsar.name for pulsar in self.pulsars]
        if isinstance(residuals, Mapping):
            refuse_unknown(residuals, names, "pulsar")
            residuals = [residuals[name] for name in names if name in residuals]
        if not hasattr(residuals, "__len__") or len(residuals) != len(names):
            raise InputError(f"expected residuals for each of the model's {len(names)} pulsars, as a list or by name")
        return [self._pulsar_with(i, given) for i, given in enumerate(residuals)]

    def _pulsar_with(self, i: int, given: ArrayLike | Pulsar) -> Pulsar:
        """Pulsar i with the given residuals.

        Wideband TOAs keep their DM measurements, unless a whole pulsar brings its own.
        """
        pulsar = self.pulsars[i]
        if isinstance(given, jax.core.Tracer):
            raise InputError("with_residuals runs on the host; inside jit, vmap or grad, use with_projections")
        if isinstance(given, Pulsar):
            self._check_alike(i, given)
            pulsar, given = given, given.residuals
        try:
            vector = np.asarray(given, float)
        except (TypeError, ValueError):
            vector = np.zeros(0)
        if vector.shape != np.shape(pulsar.toas) or not np.isfinite(vector).all():
            raise InputError(f"{describe(pulsar)}: its residuals must be {len(pulsar.toas)} finite numbers, in seconds")
        return replace(pulsar, residuals=vector)

    def _check_alike(self, i: int, other: Pulsar) -> None:
        """Refuse a pulsar that differs from the model's pulsar i in more than its residuals."""
        pulsar = self.pulsars[i]
        if other.name != pulsar.name:
            raise InputError(f"expected {pulsar.name}, not {other.name}: give the pulsars in the model's order")
        differing = [name for name in SAME_IN_ALL if not _same(getattr(pulsar, name), getattr(other, name))]
        if not differing and not self._has_same_noise(i, other):
            differing = ["white noise"]
        if self.signals is not None and not _same(pulsar.distance, other.distance):
            differing.append("distance")
        for basis in self.reduced.bases[i] if not differing else ():
            if basis.selection is not None and not _same(basis.selection.mask(pulsar), basis.selection.mask(other)):
                differing.append("selected TOAs")
            if isinstance(basis, CustomBasis):
                basis.at(other)  # refuses another matrix
        if differing:
            raise InputError(
                f"{describe(other)}: differs from the model's in its {differing[0]}, and not only in its residuals; "
                "use build_model"
            )

    def _has_same_noise(self, i: int, other: Pulsar) -> bool:
        """Whether a pulsar has the white noise of the model's pulsar i, with sampled terms at their reference."""
        white = resolve_white(white_of_pulsar(self.white.parts, other.name), [other], self.equad)
        values = {term.name: term.value for term in self.white.terms[i]}
        if not set(white.priors) <= set(values):
            return False
        return all(map(np.array_equal, self.noises[i], covariance_of(other, white.at(values).terms[0])))


def _same(first: ArrayLike | None, second: ArrayLike | None) -> bool:
    return first is second or (first is not None and second is not None and np.array_equal(first, second, True))


def _with_data(density: Density, projections: Sequence[np.ndarray], signals: Signals | None) -> Density:
    data = density.data.with_projections(stack_rows(projections, density.data.rows))
    return replace(density, data=data, hyperparameters=replace(density.hyperparameters, signals=signals))
