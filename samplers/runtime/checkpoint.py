"""A run's state in one file, which is replaced whole or not at all. docs/formats.md gives its layout."""

import json
import os
import time
import warnings
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from samplers.runtime.checkpoint_layout import TUNING_VERSION, for_file, from_file, stable_part
from samplers.runtime.hosts import Hosts, Named
from samplers.runtime.named import CheckpointError, LayoutError, flatten
from samplers.runtime.trees import PyTree

FORMAT, VERSION = "ptadensity checkpoint", 3
T = TypeVar("T")
PATIENCE = 20  # writing takes at most one part in this many of the time


@dataclass(frozen=True)
class Checkpoint:
    """Where a sampler saves its state.

    If the file exists the run goes on from it, and gives the draws that it would have given without the break. If its
    tuning is another release's, or is missing, Markov chains keep their draws and warm up again, with a warning.

    Attributes:
        path: The file. Its folder must exist.
        every: Seconds between saves of Markov chains. SMC saves at each temperature, and all save their fit.
        about: JSON values that identify the density. Other values, like other settings, raise a ValueError.

    Example:
        A run is cut short at 20 draws a chain, and a second call extends it.

        >>> import tempfile, jax, samplers
        >>> density = jax.tree_util.Partial(lambda x: -(x**2) / 2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     options = dict(checkpoint=samplers.Checkpoint(f"{folder}/state.npz"), chains=2, progress=False)
        ...     short = samplers.nuts(jax.random.key(0), density, 0.0, max_draws=20, **options)
        ...     longer = samplers.nuts(jax.random.key(0), density, 0.0, max_draws=50, **options)
        >>> longer.draws.shape, bool((longer.draws[:, :20] == short.draws).all())
        ((2, 50), True)
    """

    path: str | os.PathLike[str]
    every: float = field(default=10.0, kw_only=True)
    about: Mapping[str, object] = field(default_factory=dict, kw_only=True)


class Store:
    """The checkpoint of one run, if it has one.

    Attributes:
        settings: Those of the sampler, as JSON values. Any that were given as None are taken from the file.
        saved: The arrays that the file held, by their paths. Empty for a new run.
        migrated: Whether the file is of version 1, whose arrays need another layout.
        lost_tuning: Whether the file's tuning cannot be used, so that `saved` holds only the stable arrays.
        every: Seconds between saves. It grows if they are slow.
    """

    def __init__(self, checkpoint: Checkpoint | None, hosts: Hosts, key: PRNGKeyArray, **settings: object) -> None:
        self._path = Path(checkpoint.path) if checkpoint else None
        self._about = json.loads(json.dumps(dict(checkpoint.about) if checkpoint else {}))
        self._warned = False
        self.hosts = hosts
        self.every = checkpoint.every if checkpoint else Checkpoint.every
        self.settings = json.loads(json.dumps(settings, default=lambda number: np.asarray(number).tolist()))
        self.settings |= {"key": jax.random.key_data(key).tolist(), "x64": jax.enable_x64.value}
        self.saved = hosts.from_first(self._read() if hosts.rank == 0 else {})
        self.migrated = self.lost_tuning = False
        if self.saved:
            version, tuning_version = self._check_header(self.saved.pop("header", ""))
            self.saved = from_file(self.saved, version, self.settings["sampler"])
            self.migrated = version == 1
            if tuning_version != TUNING_VERSION or not self.has_tuning:
                self._drop_tuning()

    @property
    def has_tuning(self) -> bool:
        return len(self.saved) > len(stable_part(self.saved))

    def with_any_tuning(self, resume: Callable[[], T]) -> T:
        """What `resume` gives with the saved tuning, or if that does not fit this release's, without it."""
        try:
            return resume()
        except LayoutError:
            if not self.has_tuning:
                raise
        self._drop_tuning()
        return resume()

    def _drop_tuning(self) -> None:
        self.saved, self.lost_tuning = stable_part(self.saved), True
        if self.settings["sampler"] in ("smc", "vi"):  # Markov chains say it once they have found their draws
            self.warn_of_lost_tuning("the run starts again")

    def warn_of_lost_tuning(self, consequence: str) -> None:
        message = f"{self._path}: its tuning is missing, or is another release's, so {consequence}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)

    @property
    def used(self) -> bool:
        return self._path is not None

    def save(self, state: Callable[[], PyTree], *, alone: bool = False) -> None:
        """Write the state, from the first process or from one left `alone`. If that fails, the last file stands."""
        if self._path is None or (self.hosts.rank and not alone):
            return
        began = time.monotonic()
        scratch = self._path.with_name(f".{self._path.name}.{self.hosts.rank}")
        header = {
            "format": FORMAT,
            "version": VERSION,
            "tuning_version": TUNING_VERSION,
            "about": self._about,
            "settings": self.settings,
        }
        arrays: dict[str, PyTree] = for_file(flatten(state()))
        try:
            with scratch.open("wb") as file:
                np.savez(file, allow_pickle=False, header=json.dumps(header), **arrays)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(self._path)
        except OSError as error:
            if not self._warned:
                message = f"{self._path}: cannot be written ({error.strerror}); the run goes on, and will try again"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
            self._warned = True
        finally:
            with suppress(OSError):
                scratch.unlink()
        self.every = max(self.every, PATIENCE * (time.monotonic() - began)) if self.every else 0

    def _read(self) -> Named:
        if self._path is None or not self._path.exists():
            return {}
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return {"header": np.array("")} | dict(archive)
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise CheckpointError(f"it is cut off or damaged ({error})") from None

    def _check_header(self, text: object) -> tuple[int, object]:
        """Refuse a file of another run, and take from it the settings that were left open.

        Returns its version, and that of its tuning.
        """
        try:
            header = json.loads(str(text))
            kind, version, about, settings = (header[name] for name in ("format", "version", "about", "settings"))
        except (KeyError, TypeError, ValueError):
            raise CheckpointError("it is not a checkpoint, or its header is damaged") from None
        if kind != FORMAT or version not in range(1, VERSION + 1):
            raise CheckpointError(f"its format, {kind} {version}, is newer than this release reads; upgrade")
        settings = {"chain_method": "parallel"} | settings  # the only one before version 3
        self.settings = {name: settings.get(name) if x is None else x for name, x in self.settings.items()}
        saved_settings = {name: settings.get(name) for name in self.settings}
        if change := first_change(about, self._about) or first_change(saved_settings, self.settings):
            raise CheckpointError(f"it was made with {change}")
        return version, header.get("tuning_version", 1)


def check_same_density(saved: Float[np.ndarray, "*points"], found: Float[np.ndarray, "*points"]) -> None:
    """Refuse a checkpoint whose log-densities at its saved points differ from those found now.

    Another machine rounds them differently, which is allowed for, but other data move them further.
    """
    if not np.allclose(saved, found, rtol=1e-5, atol=0.05, equal_nan=True):
        raise CheckpointError("it is of another model or other data: the log-density at its points has changed")


def first_change(saved: Mapping[str, object], given: Mapping[str, object], prefix: str = "") -> str | None:
    """The first difference between two tables of JSON values, as in "seed = 0, not 1"; None if there is none."""
    for name in {**saved, **given}:
        before, now = saved.get(name), given.get(name)
        if isinstance(before, dict) and isinstance(now, dict):
            if change := first_change(before, now, f"{prefix}{name}."):
                return change
        elif before != now:
            return f"{prefix}{name} = {json.dumps(before)}, not {json.dumps(now)}"
    return None
