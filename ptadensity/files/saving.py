"""Write a file whole or not at all, and never over another."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ptadensity.errors import InputError


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to, which becomes `path` if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    _refuse_existing(path)
    try:
        yield scratch
        _refuse_existing(path)
        scratch.rename(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists, and is left as it is; choose another name")
