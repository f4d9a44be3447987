"""Who may write in a run's folder: a new run only in one that is free, and a resumed run only in its own."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.workflows.run.storage.folder import CHECKPOINT, check_run_folder, new_subfolder
from ptadensity.workflows.shared.folders import check_folder, check_writable, is_first, make_folder


def check_out(folder: Path, *, resume: bool, alone: bool = False) -> None:
    """Refuse a folder that this run could not use. Nothing is created."""
    if not is_first(alone=alone):
        return
    if not os.path.lexists(folder / CHECKPOINT):
        check_run_folder(folder)
    elif resume:
        check_writable(folder)
    else:
        raise InputError(
            f"{folder}: already holds a run ({CHECKPOINT}); add --resume (resume=True), or choose another --out"
        )


def check_folder_of_runs(
    folder: Path, runs: Sequence[str], refuse_if_taken: Callable[[], None], *, resume: bool
) -> bool:
    """For a result with its `runs` in subfolders. Returns whether they all go on from checkpoints."""
    resumed = resume and all((folder / name / CHECKPOINT).exists() for name in runs)
    if is_first():
        check_folder(folder, [CHECKPOINT, "posterior.nc"])  # a plain run's, whose summary would be replaced
        if not resumed:
            refuse_if_taken()
    for name in runs:
        check_out(folder / name, resume=resume)
    return resumed


@contextmanager
def claim(folder: Path, *, resume: bool, alone: bool = False) -> Iterator[Path]:
    """Lock the folder. A new run that finds another there by now goes to a subfolder."""
    if not is_first(alone=alone):
        yield folder
        return
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    make_folder(folder)
    with ExitStack() as stack:
        free = _lock(folder, stack)
        if resume and not free:
            raise InputError(f"{folder}: another run is using it now")
        if not resume and (not free or os.path.lexists(folder / CHECKPOINT)):
            folder = new_subfolder(folder)
            make_folder(folder)
            _lock(folder, stack)
        try:
            yield folder
        finally:
            with suppress(OSError):  # unless the run failed early, they are not empty
                for path in created:
                    path.rmdir()


@contextmanager
def in_turn(folder: Path) -> Iterator[None]:
    """Wait until no other process is within this block for the folder."""
    with ExitStack() as stack:
        _lock(folder, stack, wait=True)
        yield


def _lock(folder: Path, stack: ExitStack, *, wait: bool = False) -> bool:
    """False if another process has it. Some systems have no locks, and then nothing can be known."""
    try:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except (ImportError, OSError) as error:
        return not isinstance(error, BlockingIOError)
    return True
