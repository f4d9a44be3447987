"""Write pulsars as enterprise's feather files, so that par and tim files are read only once."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.feather import write_feather
from ptadensity.inputs.files.objects import as_pulsars
from ptadensity.inputs.files.read import PathLike, read
from ptadensity.pulsars.noise.exporting import for_other_codes


def convert(data: PathLike | Iterable[object] | Reduction, out: PathLike) -> list[Path]:
    """Write each pulsar to a new file, `<name>.feather`, which ptadensity, enterprise and discovery open.

    A file holds the TOAs in order of time, with their flags, the positions in the solar system and the noise values.
    Those get enterprise's spelling, and a negligible value for each EQUAD and ECORR that a backend lacks.

    Args:
        data: A folder or a file to `read`, or pulsars. For options, pass what `read` returns with them.
        out: The folder, which is made if need be. If one of the files exists already, none is written.

    Returns:
        The files.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> simulated = pta.simulate(0, [pta.red_noise(frequencies=2)], pulsars=2, years=4).pulsars
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print([file.name for file in pta.convert(simulated, folder)])
        ['SIM0000.feather', 'SIM0001.feather']
    """
    found = read(data) if isinstance(data, str | os.PathLike) else data
    if isinstance(found, Reduction):
        raise InputError("reduced data hold no TOAs, so they cannot be written as feather files")
    pulsars = as_pulsars(found)
    folder = Path(out)
    paths = [folder / f"{pulsar.name}.feather" for pulsar in pulsars]
    taken = [path for path in paths if os.path.lexists(path)]
    if taken:
        raise InputError(f"{taken[0]}: already exists, and is left as it is; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the output folder ({error.strerror})") from None
    with ExitStack() as undo:  # a folder with some of the pulsars would pass for the whole array
        for pulsar, path in zip(pulsars, paths, strict=True):
            write_feather(for_other_codes(pulsar), path, order=np.argsort(pulsar.toas, kind="stable"))
            undo.callback(path.unlink, missing_ok=True)
        undo.pop_all()
    return paths
