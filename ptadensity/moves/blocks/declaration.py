"""A model's posterior as `samplers.sweeps` takes it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound, jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks import (
    auxiliary,
    latents,
    likelihood,
    narrowing,
    ridges,
    rivals,
    settling,
    signals,
    trading,
)
from ptadensity.moves.blocks.bins import binned_parameters, draw_bins
from ptadensity.moves.blocks.coordinates import WHITE_KINDS, coordinates_of, slow_coordinates_of
from ptadensity.moves.blocks.foci import FOCI, foci_of
from ptadensity.moves.blocks.grams import grams_of
from ptadensity.moves.blocks.likelihood import BlockedDensity, Settled
from ptadensity.moves.transport.regions import loudness_regions
from ptadensity.moves.transport.start import reference_normals

LOUDEST = 1e11  # |y|^2, of which float64 then keeps about 1e-4
# Factors on the usual number of tries.
FOCUS_EFFORT = 2
EFFORT_BESIDE_DEAR = 2  # of the white noise, where the pass over the TOAs costs far more than those
LONE_SIGNAL_EFFORT = 0.5  # for one parameter, such as the solar wind's, whose mixture is nearly its posterior
SWEEPS_BESIDE_FOCI = 3  # times the usual number, as they cost little beside the slow processes


class FieldLatents(NamedTuple):
    """The protocol `Latents` of `samplers` describes the fields."""

    zeros: dict[str, np.ndarray]
    condition: Bound
    logdensity: Bound
    mean_and_scale: Bound


class SlowStage(NamedTuple):
    """The protocol `Stage` of `samplers` describes the fields."""

    rounds: np.ndarray
    deciders: np.ndarray
    draw: Bound
    terms: Bound
    swaps: np.ndarray = np.zeros((0, 2), int)
    effort: np.ndarray | float = 1
    jump: Bound | None = None


class ProcessesTogether(NamedTuple):
    """The protocol `Together` of `samplers` describes the fields."""

    widths: np.ndarray
    rooms: np.ndarray
    own: np.ndarray
    prepare: Bound
    terms: Bound


class SlowParts(NamedTuple):
    """The protocol `Slow` of `samplers` describes the fields."""

    labels: np.ndarray
    blocks: np.ndarray
    start: np.ndarray
    settle: Bound
    select: Bound
    stages: tuple[SlowStage, ...]
    follow: Bound | None
    is_dear: bool
    pinned: np.ndarray | None
    sweeps: int
    together: ProcessesTogether | None


class PulsarBlocks:
    """Each pulsar is a block. `samplers.Blocks` describes the attributes."""

    def __init__(self, density: Density) -> None:
        refuse_obstacle(density)
        parameters = density.hyperparameters.spectral
        foci = foci_of(density.layout, parameters)
        coordinates = coordinates_of(parameters, density.layout.shape[0], foci)
        tiled, has_signals = settling.tile_groups_of(density), density.hyperparameters.signals is not None
        grams, roots = grams_of(density.data, density.layout, tiled, has_signals=has_signals, has_foci=foci is not None)
        slow = slow_coordinates_of(density.hyperparameters, density.white, foci)
        blocked = BlockedDensity(
            density=density, coordinates=coordinates, slow=slow, foci=foci, grams=grams, roots=roots
        )
        self.density = blocked  # for the checks that take pulsars one by one
        self.slow = _slow_parts(blocked) if slow.kinds else None
        self.jump = Bound(_jump, blocked) if binned_parameters(density) else None
        self.own = coordinates.own_labels
        self.shared = coordinates.shared_labels
        self.summarize = Bound(likelihood.summarize, blocked)
        self.prepare = Bound(likelihood.common_part, blocked)
        self.log_terms = Bound(likelihood.log_terms, blocked)
        self.position = Bound(position_of, blocked)
        self.regions = loudness_regions(density, partial(_etas_at, blocked))
        zeros = {name: np.zeros(shape) for name, shape in density.shapes["z"].items()}
        functions = (latents.condition, latents.logdensity, latents.mean_and_scale)
        self.latents = FieldLatents(zeros, *(Bound(each, blocked) for each in functions)) if zeros else None


def _slow_parts(blocked: BlockedDensity) -> SlowParts:
    """The chains start at the reference noise."""
    places, white = blocked.slow, blocked.density.white
    start = np.zeros(places.labels.shape)
    for key, normals in reference_normals(blocked.density).items():
        start[places.groups[key], places.slots[key]] = normals

    def in_turns(kind: str, draw: Callable[..., object], terms: Callable[..., Array], *of_draw: object) -> SlowStage:
        """Each pulsar tries one group of this kind at a time."""
        is_tried = np.isin(places.kinds, kind)
        turns = np.sum(np.tril(places.pulsars[:, None] == places.pulsars, -1) & is_tried, axis=1)
        functions = Bound(draw, blocked, *of_draw), Bound(terms, blocked)
        return SlowStage(np.where(is_tried, turns, -1), places.pulsars, *functions)

    is_dear = "jumps" not in places.kinds and all(
        group.mixing is None for group in settling.tile_groups_of(blocked.density)
    )
    stages = []
    for number in [number for number in range(FOCI) if f"focus {number}" in places.kinds]:
        stage = in_turns(f"focus {number}", narrowing.focus_on, narrowing.focus_terms, narrowing.Focus(number=number))
        twins = trading.twins_in(blocked, number)
        stages.append(stage._replace(effort=FOCUS_EFFORT, jump=twins and Bound(trading.trade, blocked, twins)))
    if places.signals:  # their tries go with their parameters. Each is a pass over the TOAs, which is dear if wide.
        sizes = (places.labels >= 0).sum(axis=1)
        by_group = np.where(sizes > 1, np.clip(sizes / 2, 1, 2) * (0.75 if blocked.foci else 4), LONE_SIGNAL_EFFORT)
        stages.append(in_turns("signal", signals.factor, signals.terms)._replace(effort=by_group))
    follow = None
    if white is not None and places.white:  # a DMJUMP is in no stage, as the DMX would pin it down
        rounds = np.where(np.char.endswith(places.kinds, "variances"), 0, -1)
        of_variances = Bound(auxiliary.draw_rest, blocked), Bound(auxiliary.variance_terms, blocked)
        of_jitter = in_turns("jitter", auxiliary.draw_dense, auxiliary.jitter_terms)
        effort = EFFORT_BESIDE_DEAR if is_dear else 1
        stages.append(of_jitter._replace(swaps=ridges.overlapping_ecorrs(white, places), effort=effort))
        stages.append(SlowStage(rounds, np.arange(len(start)), *of_variances, effort=effort))
        follow = Bound(ridges.follow, blocked, ridges.typical_variances(white, places))
    settle, select = Bound(settling.settle, blocked), Bound(settling.select, blocked)
    sweeps = SWEEPS_BESIDE_FOCI if blocked.foci else 1
    pinned, together = _pinned(blocked), _together(blocked) if places.processes else None
    return SlowParts(
        places.labels, places.pulsars, start, settle, select, tuple(stages), follow, is_dear, pinned, sweeps, together
    )


def _pinned(blocked: BlockedDensity) -> Bool[np.ndarray, " groups"] | None:
    """The groups that may need tries at the full price, together with their rivals; None if there are none.

    A process with many frequencies can take up an ECORR's jitter, and its drawn coefficients then keep it. Two signals
    can look alike, as the solar wind and an annual sinusoid do. Beside foci, that price is too high for signals.
    """
    places = blocked.slow
    is_white, is_signal = np.isin(places.kinds, list(WHITE_KINDS.values())), np.isin(places.kinds, "signal")
    has_several = np.bincount(places.pulsars, is_signal)[places.pulsars] > 1
    pinned = (is_white & ("jitter" in places.kinds)) | (is_signal & has_several & (blocked.foci is None))
    return pinned if pinned.any() else None


def _together(blocked: BlockedDensity) -> ProcessesTogether:
    columns = rivals.rival_columns(blocked)
    functions = Bound(rivals.focus_on_rivals, blocked, columns), Bound(narrowing.focus_terms_with_own, blocked)
    return ProcessesTogether(columns.widths, columns.rooms, rivals.own_rivals(blocked), *functions)


def has_slow_coordinates(density: Density) -> bool:
    """Whether its blocks would have any: of sampled white noise, of signals, or of a pulsar's many processes."""
    has_foci = foci_of(density.layout, density.hyperparameters.spectral) is not None
    return density.samples_white or density.hyperparameters.signals is not None or has_foci


def refuse_obstacle(density: Density) -> None:
    obstacle = obstacle_to_blocks(density)
    if obstacle:
        raise InputError(f"the model cannot be sampled in sweeps, as {obstacle}; use --sampler nuts (sampler='nuts')")


def obstacle_to_blocks(density: Density) -> str | None:
    """Why the model has no blocks, in words; or None if it has."""
    for p in density.layout.placements:
        if not p.gaussian:
            return f"{p.name} is not Gaussian"
        if p.process.dense:
            return f"{p.name} has a dense prior"
        if p.process.index_prior:
            return f"{p.name} samples its chromatic index"
        if p.correlation and p.correlation.singular:
            return f"the correlation matrix of {p.name} is nearly singular"
    if any(p.role == "white" and p.prior.hyperpriors for p in density.hyperparameters.spectral):
        return "its white noise has a population prior"
    if density.form_name != "collapsed":
        return f"its form is {density.form_name}"
    for source in density.hyperparameters.signals.placed.sources if density.hyperparameters.signals else ():
        if source.signal.reach or (source.signal.is_shared and source.sampled(density.hyperparameters.deterministic)):
            return f"the signal {source.signal.name} is not one pulsar's own"
    if np.max(np.sum(density.data.exact_projections**2, axis=1)) > LOUDEST:
        return "a pulsar's residuals are so far above its white noise that inner products would lose their digits"
    return None


def position_of(
    blocked: BlockedDensity,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    z: Arrays | None,
    slow: Float[Array, "groups size"] | None = None,
) -> Position:
    coordinates = blocked.coordinates
    eta = coordinates.own_normals(own, own.dtype) | coordinates.shared_normals(shared, own.dtype)
    if slow is None:
        return {"z": z or {}, "eta": eta, "theta": {}}
    places = blocked.slow
    eta |= places.normals(places.white + places.processes, slow, own.dtype)
    return {"z": z or {}, "eta": eta, "theta": places.normals(places.signals, slow, own.dtype)}


def _etas_at(blocked: BlockedDensity, points: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[Arrays]:
    return [_eta_at(blocked, *point) for point in points]


@jit_unoptimized
def _eta_at(blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared: Float[Array, " shared"]) -> Arrays:
    """For the regions' borders, which may be rough: any slow process is in the middle of its prior."""
    coordinates, slow, dtype = blocked.coordinates, blocked.slow.processes, blocked.density.layout.dtype
    normals = coordinates.own_normals(own, dtype) | coordinates.shared_normals(shared, dtype)
    normals |= {p.key: jnp.zeros(p.shape, dtype) for p in slow}
    return from_normal(coordinates.own_parameters + coordinates.shared_parameters + slow, normals)


def _jump(
    blocked: BlockedDensity,
    key: Array,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
    settled: Settled | None = None,
) -> tuple[Float[Array, " shared"], Arrays | None]:
    """Draw the bins of each common free spectrum."""
    summary, z = likelihood.summarize(blocked, own, settled), latents or {}
    for i, p in enumerate(binned_parameters(blocked.density)):
        shared, z = draw_bins(blocked, p, jax.random.fold_in(key, i), summary, shared, z)
    return shared, z or None
