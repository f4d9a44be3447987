"""Write a file whole or not at all, and over another only when asked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ptadensity._base.errors import InputError

_UNFINISHED: set[Path] = set()  # the scratch files of this process


@contextmanager
def new_file(path: Path, *, replace: bool = False) -> Iterator[Path]:
    """Yield a scratch path to write to, which becomes `path` if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    check = (lambda path: None) if replace else _refuse_existing
    check(path)
    _UNFINISHED.add(scratch)
    try:
        yield scratch
        check(path)
        scratch.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error  # HDF5's own text is a dump of its state
        raise InputError(f"{path}: cannot be written ({reason})") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()
        _UNFINISHED.discard(scratch)


def remove_unfinished() -> None:
    """For a process that is about to end without leaving its blocks."""
    for scratch in list(_UNFINISHED):
        with suppress(OSError):
            scratch.unlink()


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists, and is left as it is; choose another name")
