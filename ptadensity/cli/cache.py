"""Keep compiled programs between runs, in JAX's persistent cache."""

import hashlib
import os
import platform
import re
from contextlib import suppress
from pathlib import Path

import jax

MAX_BYTES = 2**30
LEAST_SECONDS = 0.2  # of compile time, for a program to be kept
UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"  # how JAX's warning starts


def use_cache() -> Path | None:
    """Turn the cache on, and return its folder: None if the user set it up or turned it off, or no place is safe."""
    if jax.config.values["jax_compilation_cache_dir"] or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    with suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        root = (base if base.is_absolute() else Path.home() / ".cache") / "ptadensity"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(root):
            folder = root / _processor()
            folder.mkdir(exist_ok=True)
            prune(folder, MAX_BYTES)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", LEAST_SECONDS)
            return folder
    return None


def discard_unreadable(folder: Path, warning: str) -> bool:
    """If `warning` is JAX's about an entry that it cannot read, delete the entry, and return whether it is gone.

    A run that is killed, or fills the disk, leaves an entry cut off, and JAX never writes over one. It warns before it
    compiles, so the same run stores the program anew. It names only the function, so all entries of that name go.
    """
    if found := re.match(UNREADABLE, warning):
        with suppress(OSError):
            entries = [path for path in folder.glob("*-cache") if path.name.startswith(f"{found[1]}-")]
            for path in entries:
                path.unlink(missing_ok=True)
            return bool(entries)
    return False


def prune(folder: Path, limit: int) -> None:
    """Keep the newest programs, up to `limit` bytes."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        limit -= status.st_size
        if limit < 0:
            path.unlink(missing_ok=True)


def _is_private(folder: Path) -> bool:
    """The programs are machine code, and hold the models that were run: nobody else may write or read them."""
    status = folder.stat()
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o077)


def _processor() -> str:
    """A cluster's nodes share a home folder, but may not share their instruction sets."""
    lines = []
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    features = next((line for line in lines if line.startswith(("flags", "Features"))), platform.processor())
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:16]
