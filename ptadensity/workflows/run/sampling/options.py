"""The choices of one run, checked before any work starts."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax

from ptadensity._base.checks import SEEDS, finite_number, refuse_unknown, whole_number
from ptadensity._base.devices import DEVICES
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.model.model import Model
from ptadensity.moves.blocks.declaration import has_slow_coordinates, refuse_obstacle
from ptadensity.workflows.shared.figures.saving import checked_formats
from ptadensity.workflows.shared.invocation import Invocation
from samplers.chains import CHAIN_METHODS

DEFAULTS: dict[str, dict[str, Any]] = {  # of each sampler's own options
    "sweeps": {"chains": None, "warmup": None, "min_draws": 0, "max_draws": 20_000},
    "nuts": {"chains": None, "warmup": 300, "min_draws": 0, "max_draws": 20_000, "target_acceptance": 0.75},
    "smc": {"particles": 2000, "start": None},
    "vi": {},
}
STARTS = ("fit", "prior")
RANGES = {
    "seed": SEEDS,
    "chains": (1, 1024),
    "warmup": (0, 10**9),
    "min_draws": (0, 10**9),
    "max_draws": (1, 10**9),
    "particles": (50, 10**6),
}


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """`analysis.run` describes the fields. None stands for the default."""

    seed: int
    sampler: str | None = None
    chains: int | None = None
    warmup: int | None = None
    min_draws: int | None = None
    max_draws: int | None = None
    target_acceptance: float | None = None
    particles: int | None = None
    start: str | None = None
    resume: bool = False
    checkpoint_every: float = 10
    progress: bool
    chain_method: str | None = None
    device: str | None = None
    alone: bool = False  # whether this process makes the run by itself, even if it has joined others
    figures: Sequence[str] = ()  # the formats besides PNG
    invocation: Invocation | None = None  # the command, for the summary

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            if name == "seed" or getattr(self, name) is not None:
                # A NumPy integer becomes Python's, which JSON can hold.
                object.__setattr__(self, name, whole_number(getattr(self, name), name, low, high))
        choices = {"sampler": DEFAULTS, "start": STARTS, "chain_method": CHAIN_METHODS, "device": DEVICES}
        for name, known in choices.items():
            if getattr(self, name) is not None:
                refuse_unknown([getattr(self, name)], known, name)
        if self.target_acceptance is not None:
            acceptance = finite_number(self.target_acceptance, "target_acceptance")
            if not 0 < acceptance < 1:
                raise InputError(f"target_acceptance must be between 0 and 1, not {acceptance:g}")
            object.__setattr__(self, "target_acceptance", acceptance)
        object.__setattr__(self, "checkpoint_every", finite_number(self.checkpoint_every, "checkpoint_every"))
        if self.checkpoint_every < 0:
            raise InputError(f"checkpoint_every is in seconds, and cannot be {self.checkpoint_every:g}")
        object.__setattr__(self, "figures", checked_formats(self.figures))

    @property
    def shows_progress(self) -> bool:
        """Of several processes, only the first does."""
        return self.progress and jax.process_index() == 0


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}; ptadensity.build_model makes one")
    if not model.priors:
        raise InputError("every parameter is fixed, so there is nothing to sample; `loglike` gives the likelihood")


def sampler_settings(model: Model, options: RunOptions) -> dict[str, Any]:
    """The chosen sampler's own options, with their defaults. Those of another sampler get a warning."""
    check_model(model)
    assert options.sampler is not None
    if options.sampler == "sweeps":
        refuse_obstacle(model.density)
        if options.chain_method == "vectorized" and has_slow_coordinates(model.density):
            raise InputError(
                "sweeps cannot be vectorized with sampled white noise, signals or many processes in a pulsar; use "
                "--chain-method parallel (chain_method='parallel') or --sampler nuts (sampler='nuts')"
            )
    given = {
        name: x for defaults in DEFAULTS.values() for name in defaults if (x := getattr(options, name)) is not None
    }
    settings = {name: given.get(name, default) for name, default in DEFAULTS[options.sampler].items()}
    for sampler in ("nuts", "smc"):  # which have all the options between them
        ignored = [name for name in DEFAULTS[sampler] if name in given and name not in settings]
        if ignored:
            spellings = ", ".join(f"{name} (--{name.replace('_', '-')})" for name in ignored)
            _warn(f"what is for the sampler {sampler} is ignored: {spellings}")
    if settings.get("min_draws", 0) > settings.get("max_draws", 0):
        cap = settings["max_draws"]
        raise InputError(f"min_draws (--min-draws) is above the cap of {cap}; raise max_draws (--max-draws) too")
    if options.sampler == "vi" and jax.process_count() > 1:
        raise InputError("a variational fit runs in one process")
    samples_signals = bool(model.names[1])
    if options.sampler == "smc" and settings["start"] is None:
        settings["start"] = "prior" if samples_signals and is_gaussian(model) else "fit"
    if samples_signals and (options.sampler == "vi" or settings.get("start") == "fit"):
        _warn("a variational fit holds one mode of the signals, and misses others")
    return settings


def is_gaussian(model: Model) -> bool:
    return all(placement.gaussian for placement in model.placements)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=1)
