"""The choices of one run, checked before any work starts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import jax

from ptadensity._base.checks import SEEDS, whole_number
from ptadensity._base.devices import DEVICES
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.model.model import Model
from ptadensity.moves.blocks.declaration import refuse_obstacle
from ptadensity.workflows.run.sampling.kinds import PROBABILITY, SECONDS, SWITCH, OptionKind, count, one_of
from ptadensity.workflows.shared.figures.saving import checked_formats
from ptadensity.workflows.shared.invocation import Invocation
from samplers.chains import CHAIN_METHODS

DEFAULTS: dict[str, dict[str, Any]] = {  # of each sampler's own options
    "sweeps": {"chains": None, "warmup": None, "min_draws": 0, "max_draws": 20_000},
    "nuts": {"chains": None, "warmup": 300, "min_draws": 0, "max_draws": 20_000, "target_acceptance": 0.75},
    "smc": {"particles": 2000, "start": None},
    "vi": {},
}
SAMPLER_OPTIONS = tuple(dict.fromkeys(name for defaults in DEFAULTS.values() for name in defaults))


def option(kind: OptionKind, help: str, default: object = None) -> Any:
    """A field of `RunOptions` that is also a flag, of the same name with hyphens and with this `help`."""
    return field(default=default, metadata={"kind": kind, "help": help})


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The table of a run's options, from which their checks and their flags are made.

    `analysis.run` describes the fields. None stands for a default that depends on the sampler, model or machine.
    """

    seed: int
    sampler: str | None = option(one_of(DEFAULTS), "default: the checkpoint's, or the fastest exact one")
    device: str | None = option(
        one_of(DEVICES), "default: a GPU if there is one, unless the model is faster on the CPU"
    )
    chain_method: str | None = option(
        one_of(CHAIN_METHODS), "a thread each, or many in one program (default: that on a GPU)"
    )
    resume: bool = option(SWITCH, "go on from DIR's checkpoint, or start if it has none", default=False)
    checkpoint_every: float = option(SECONDS, "seconds between checkpoints (default 10)", default=10)

    chains: int | None = option(count(1, 1024), "default: one per core; vectorized, 32 or 256")
    warmup: int | None = option(count(0), "tuning steps a chain (default: by sampler and model)")
    min_draws: int | None = option(count(0), "the least in each chain; with --resume, it extends a run")
    max_draws: int | None = option(count(1), "the cap on each chain (default 20000)")
    target_acceptance: float | None = option(PROBABILITY, "chooses nuts; higher diverges less (default 0.75)")
    particles: int | None = option(count(50, 10**6), "default 2000")
    start: str | None = option(one_of(("fit", "prior")), "default: a variational fit, or with signals the prior")

    progress: bool
    figures: Sequence[str] = ()  # the formats besides PNG
    alone: bool = False  # whether this process makes the run by itself, even if it has joined others
    invocation: Invocation | None = None  # the command, for the summary

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number(self.seed, "seed", *SEEDS))
        for name, row in FLAG_FIELDS.items():
            value = getattr(self, name)
            if value is not None or row.default is not None:
                object.__setattr__(self, name, row.metadata["kind"].checked(value, name))
        object.__setattr__(self, "figures", checked_formats(self.figures))

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of a function's arguments, or a command's, by name. Any others keep their defaults."""
        return cls(**{row.name: arguments[row.name] for row in fields(cls) if row.name in arguments})

    @property
    def shows_progress(self) -> bool:
        """Of several processes, only the first does."""
        return self.progress and jax.process_index() == 0


FLAG_FIELDS = {row.name: row for row in fields(RunOptions) if row.metadata}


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
    given = {name: value for name in SAMPLER_OPTIONS if (value := getattr(options, name)) is not None}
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
