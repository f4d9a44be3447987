"""A blind search for each signal's modes. It gives the chains' start and shapes their jumps.

The noise is first fitted without the signals, so it takes up part of them, and a mode can seem a hundred times lighter
than it is. So a loud signal is sought again, with the noise fitted around it. And each distinct peak is then explored
with a fit of its own.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.core.densities.density import Density
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.hyperprior import from_normal, nearest_turn
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.jumps import search_programs as programs
from ptadensity.moves.jumps.nested import Population, climb_levels, resample
from ptadensity.moves.jumps.search_programs import BATCH, WIDEST, Held
from ptadensity.moves.jumps.signal_proposals import Cloud

MOVES = 10  # Metropolis steps at each level of the climb, and in each stage at a peak
DRAWS_PER_NODE = 30  # from the prior, for each node of the tapered basis: a wide band has narrow peaks
LEAST_DRAWS = 3000  # from the prior, however narrow the band
CLOUD = 384  # points that stand for the whole climb
REDRAWN = 0.2  # the share of the climb's trials that take values from the prior

# These are rises in ln L over no signal.
STRONG = 6.0  # above this, the chains start in the mode
LOUD = 15.0  # above this, the signal is sought again with the noise fitted around it
FAINTEST = 2.0  # of a peak that is explored
BELOW_BEST = 10.0  # how far such a peak may lie below the best

MOST_PEAKS = 5  # that are explored, each with a fit of the noise of its own
MOST_CANDIDATES = 2000  # points whose signals are compared, to tell the peaks apart
SAME_PEAK = 0.5  # two points whose whitened signals overlap by more than this are of one peak
BURN_IN = 4  # stages at a peak before the cloud takes points from it
LOOKS = 8  # stages that then each give the cloud some points
KEPT_SHARE = 0.4  # of a peak's ln L, which its walkers must keep, or most would leave a faint one


class SignalModes(NamedTuple):
    """What a search finds. It gives the chains' start and shapes their moves, and never changes the posterior."""

    clouds: tuple[Cloud | None, ...]  # of each source; None where it has no shared parameter to sample
    centre: Arrays  # the coordinates of theta at a typical point of the strongest mode
    widths: Arrays  # of each coordinate, with the others fixed
    shifts: Rows | None  # of y, at the centre


def search(density: Density) -> SignalModes:
    """Search for every signal's modes. This runs on the host for seconds to minutes, and cannot be traced."""
    signals = density.hyperparameters.signals
    if signals is None:
        return SignalModes((), {}, {}, None)
    signals = replace(signals, signature=density.signature)
    key = jax.random.key(0)
    seekers = [_Seeker(density, signals, index) for index in range(len(signals.placed.sources))]
    none_on = jnp.zeros(len(seekers), signals.dtype)
    held, shifts = programs.fit_noise(density, programs.prior_normals(signals, key), none_on)
    for again in (False, True):
        for i, seeker in enumerate(seekers):
            held = held._replace(factors=held.factors.at[i].set(1))
            if not again or seeker.best > LOUD:
                normals = seeker.seek(jax.random.fold_in(key, 2 * i + again), held)
                held, shifts = programs.fit_noise(density, normals, held.factors)
    clouds = tuple(seeker.cloud(jax.random.key(1 + i), held) for i, seeker in enumerate(seekers))
    wrapped = {p.key: nearest_turn(held.normals[p.key]) for p in signals.placed.parameters if p.prior.period}
    return SignalModes(clouds, held.normals | wrapped, programs.widths_at(signals, held.noise, held.normals), shifts)


def without_search(density: Density) -> SignalModes:
    """Modes that are only the prior, in place of a search.

    This can be traced, and the jumps stay exact, but they seldom find a mode.
    """
    signals = density.hyperparameters.signals
    if signals is None:
        return SignalModes((), {}, {}, None)
    signals = replace(signals, signature=density.signature)
    clouds = []
    for index in range(len(signals.placed.sources)):
        shared = programs.shared_of(signals, index)
        points = shared.wrap(np.random.default_rng(0).normal(size=(CLOUD, len(shared.parameters))))
        clouds.append(shared.cloud(points, signals.dtype) if shared.parameters else None)
    centre = programs.prior_normals(signals, jax.random.key(0))
    shifts, _ = signals.effect(from_normal(signals.placed.parameters, centre))
    return SignalModes(tuple(clouds), centre, jax.tree.map(lambda x: jnp.full_like(x, WIDEST), centre), shifts)


class _Seeker:
    """The search for one signal, with the others held where they are."""

    def __init__(self, density: Density, signals: Signals, index: int) -> None:
        self._density, self._signals, self._index = density, signals, index
        self._shared = programs.shared_of(signals, index)
        self._climbed: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self.best = -np.inf

    def seek(self, key: Array, held: Held) -> Arrays:
        """The coordinates of theta, with this signal at a typical point of its strongest mode."""
        if not self._shared.parameters:
            return programs.with_drawn_phases(self._signals, self._index, key, held)
        is_first = self._climbed is None
        points, values, volumes = self._climbed = self._climb(key, held)
        self.best = float(values.max())
        # The sharpened posterior keeps a peak whose weight the first fit of the noise understates.
        power = 2 if is_first and self.best > STRONG else 1
        chosen = resample(volumes + power * values, CLOUD)
        return self._at_typical(key, held, (points[chosen], values[chosen]))

    def cloud(self, key: Array, held: Held) -> Cloud | None:
        """A mixture of normals over the climb's posterior and over each peak.

        The peaks' masses are too uncertain to weigh them by.
        """
        if self._climbed is None:
            return None
        points, values, volumes = self._climbed
        parts = [points[resample(volumes + values, CLOUD)], *self._peaks(key, held, (points, values), volumes)]
        clouds = [self._shared.cloud(part.astype(float), self._signals.dtype) for part in parts]
        return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *clouds)

    def _climb(self, key: Array, held: Held) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Climb this signal's likelihood from prior draws, and return what `climb_levels` does."""

        def move(level: int, walkers: Population, survivors: Population) -> Population:
            guides, values = survivors
            floor = values[-1]  # the survivors are sorted, with the best first
            return self._walk(jax.random.fold_in(key, level), held, walkers, guides, floor, climbing=True)

        count = max(LEAST_DRAWS, DRAWS_PER_NODE * len(self._signals.window.nodes))
        draw = partial(programs.prior_points, self._signals, self._index, key)
        points = np.concatenate([draw(2**20 + i) for i in range(math.ceil(count / BATCH))])
        return climb_levels((points, self._in_batches(programs.log_likelihoods, held, points)), move)

    def _peaks(self, key: Array, held: Held, climbed: Population, volumes: np.ndarray) -> list[np.ndarray]:
        """Points from each distinct peak: the best point that is left, with all whose signals are like its own."""
        points, values = climbed
        floor = max(FAINTEST, self.best - BELOW_BEST)
        order = np.argsort(-values, kind="stable")[: np.sum(values > floor)]
        if not len(order):
            return []
        stride = math.ceil(len(order) / MOST_CANDIDATES)
        candidates = order[::stride]
        directions = self._in_batches(programs.directions, held, points[candidates])
        guides = points[candidates[resample(np.zeros(len(candidates)), BATCH)]]
        peaks: list[np.ndarray] = []
        left = np.ones(len(candidates), bool)
        while left.any() and len(peaks) < MOST_PEAKS:
            first = int(np.argmax(left))
            is_alike = left & (directions @ directions[first] > SAME_PEAK)
            is_alike[first] = True
            members = candidates[is_alike]
            starts = members[resample(volumes[members] + 2 * values[members], BATCH)]
            peak_key = jax.random.fold_in(key, len(peaks))
            peaks.append(self._explore(peak_key, held, (points[starts], values[starts]), guides))
            left &= ~is_alike
        return peaks

    def _explore(self, key: Array, held: Held, walkers: Population, guides: np.ndarray) -> np.ndarray:
        """Points around one peak, by nearly Gibbs sampling.

        The noise is drawn given one walker, and then all the walkers move given that noise.

        They keep a share of the peak's ln L, as most would otherwise leave a faint one for the prior's wide plain.
        """
        looks = []
        for stage in range(BURN_IN + LOOKS):
            stage_key = jax.random.fold_in(key, stage)
            held = held._replace(normals=self._at_typical(stage_key, held, walkers))
            if stage == BURN_IN // 2:
                held, _ = programs.fit_noise(self._density, held.normals, held.factors)
            held = programs.redraw_noise(self._density, jax.random.fold_in(stage_key, MOVES), held)
            walkers = walkers[0], self._in_batches(programs.log_likelihoods, held, walkers[0])
            floor = KEPT_SHARE * walkers[1].max()
            walkers = self._walk(stage_key, held, walkers, walkers[0] if stage > 1 else guides, floor, climbing=False)
            looks.append(walkers[0][stage % 3 :: 3])
        return np.concatenate(looks[BURN_IN:])

    def _walk(
        self, key: Array, held: Held, walkers: Population, guides: np.ndarray, floor: float, *, climbing: bool
    ) -> Population:
        """Metropolis steps to ln L above `floor`: under the prior in the climb, and under the posterior at a peak."""
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        beta, redrawn = (0, REDRAWN) if climbing else (1, 0.0)
        propose = partial(programs.proposals, self._signals, self._index, key)
        points, values = walkers
        for step in range(MOVES):
            trials, ratios = jax.device_get(propose(step, points, guides, redrawn))
            trial_values = self._in_batches(programs.log_likelihoods, held, trials)
            rises = beta * (np.maximum(trial_values, floor) - np.maximum(values, floor))
            accept = (trial_values >= floor) & (-random.exponential(size=len(points)) < ratios + rises)
            points = np.where(accept[:, None], trials, points)
            values = np.where(accept, trial_values, values)
        return points, values

    def _at_typical(self, key: Array, held: Held, population: Population) -> Arrays:
        """The coordinates of theta, with this signal at the point of median likelihood."""
        points, values = population
        typical = self._shared.unpack(points[np.argsort(values)[len(values) // 2]])
        return programs.with_drawn_phases(
            self._signals, self._index, key, held._replace(normals=held.normals | typical)
        )

    def _in_batches(self, program: Callable, held: Held, points: np.ndarray) -> np.ndarray:
        """A compiled program's result at each point, from calls of one shape."""
        padded = np.pad(points, ((0, -len(points) % BATCH), (0, 0)), mode="edge")
        batches = np.split(padded, len(padded) // BATCH)
        return np.concatenate([program(self._signals, self._index, held, batch) for batch in batches])[: len(points)]
