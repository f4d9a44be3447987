"""A model file, applied to data: the processes and signals, and all else that `build_model` needs."""

import copy
import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jax.typing import DTypeLike

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError, inside
from ptadensity._base.units import DAY
from ptadensity.core.assembly.checks import choose_form
from ptadensity.core.layout.layout import lay_out
from ptadensity.core.reduction.from_toas import reduce
from ptadensity.core.reduction.screening import findings_of
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.by_pulsar import drop_pulsar, expanded, pulsars_named
from ptadensity.inputs.config.edits import merged, with_paths_from
from ptadensity.inputs.config.fitted import with_fitted
from ptadensity.inputs.config.overview import model_lines
from ptadensity.inputs.config.processes import OWN_KEYS, Data, names_of, processes_from
from ptadensity.inputs.config.pulsars import select_pulsars
from ptadensity.inputs.config.signals import signals_from
from ptadensity.inputs.config.tables import Table, check_table, read_toml
from ptadensity.inputs.config.white import white_from, white_tables
from ptadensity.inputs.files.finding import given_pairs
from ptadensity.inputs.files.noise import check_patterns
from ptadensity.inputs.files.noise_files import NoiseSource
from ptadensity.inputs.files.objects import as_pulsars
from ptadensity.inputs.files.read import PathLike, check_names, names_in, read
from ptadensity.model.build import build_model
from ptadensity.model.model import Model
from ptadensity.parts.part_lists import ModelPart, check_processes, check_terms
from ptadensity.pulsars.findings import report
from ptadensity.pulsars.noise.white_noise import Equad, check_equad
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.slices import slice_toas

NG15: Table = {"noise": {"red_noise": {}}, "common": {"gw": {}}}
TABLES = (*OWN_KEYS, "signal", "distances", "selections", "pulsar")
SETTINGS = ("form", "equad", "lone_ecorr", "start_mjd", "pulsars", "ignore_noise_keys")
MOST_INCLUDED = 8  # files, each in the last
# How the data are read. A run keeps these with its model; the data's fingerprint covers all that they change.
CUTS = ("from_mjd", "until_mjd", "least_years")
ONLY_FLAGS = ("tim", "backend_flag", "timing_package", "ephemeris", "clock_dir", *CUTS)  # in no model file
READ_OPTIONS = ("ignore_noise_keys", "lone_ecorr", *ONLY_FLAGS)


class ModelSetup(NamedTuple):
    """What a model file says of some data, as `read_model_file` returns it. `build()` makes the `Model`.

    Attributes:
        data: The pulsars or the reduction, with the file's `pulsars`, `ignore_noise_keys` and `start_mjd` applied.
        processes: The processes, the signals and any white noise, as `build_model` and `simulate` take them.
        form: The form of the density.
        config: The file's tables, with all that they say of single pulsars or take from elsewhere written out.
    """

    data: Data
    processes: list[ModelPart]
    form: str
    config: Table

    @property
    def equad(self) -> Equad:
        """The formula by which the file reads every EQUAD, or each pulsar's by name, if it gives any."""
        return self.config.get("equad")

    @property
    def allow_suspect(self) -> bool:
        return self.config.get("allow_suspect", False)

    def build(self, *, dtype: DTypeLike = np.float32, time_domain: bool = False) -> Model:
        """`build_model`, with all that the file sets."""
        return build_model(
            self.data,
            self.processes,
            form=self.form,
            dtype=dtype,
            equad=self.equad,
            time_domain=time_domain,
            allow_suspect=self.allow_suspect,
        )

    def reduce(self) -> Reduction:
        """`reduce`, on the bases of the file's processes. Data that are reduced already are checked to have those."""
        _, signals = check_terms(self.processes)
        if signals:
            name = signals[0].name
            raise InputError(f"{name} is a deterministic signal, which needs the TOAs that a reduction drops")
        processes = check_processes(self.processes)
        if not isinstance(self.data, Reduction):
            return reduce(self.data, processes, equad=self.equad, allow_suspect=self.allow_suspect)
        report(findings_of(self.data, processes), allow_suspect=self.allow_suspect)
        lay_out(self.data, processes, np.dtype(np.float32))
        return self.data

    def describe(self) -> str:
        """A table of each pulsar's model and of what it will cost, as `ptadensity inspect --config` prints it."""
        return "\n".join(model_lines(self.data, self.processes, self.equad))

    def __repr__(self) -> str:
        terms = " + ".join(term.name for term in self.processes)
        return f"ModelSetup({len(names_of(self.data))} pulsars, {terms}, {self.form} form)"


def read_model_file(
    path: PathLike, data: PathLike | Data, *, noise: NoiseSource | None = None, allow_suspect: bool = False
) -> ModelSetup:
    """Apply a model file to data, as `--config` does. `read_model_file(path, data).build()` is the `Model`.

    The file needs the data, because it may choose pulsars, and take their numbers of frequencies from their noise.

    Args:
        path: A TOML file, as docs/models.md describes it.
        data: A folder or a file to `read`. For more options, pass what `read` returns with them.
        noise: White-noise values to use in place of the pulsars' own, as for `read`.
        allow_suspect: Whether the model may be built on data that cannot be right, with a warning.

    Returns:
        The data as the file wants them, its list of processes and signals, and its other settings.

    Example:
        >>> import pathlib, tempfile
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=3).pulsars
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "model.toml")
        ...     _ = path.write_text("common.gw = { orf = 'curn', frequencies = 2, gamma = 4 }")
        ...     setup = pta.read_model_file(path, pulsars)
        >>> list(setup.build().priors)
        ['gw_log10_A']
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a model file, not {type(path).__name__}")
    config = read_config(Path(path))
    if allow_suspect:
        config["allow_suspect"] = True
    if isinstance(data, str | os.PathLike):
        found = read_data(Path(data), config, noise=noise)
    else:
        found = _data_in_memory(data, config, noise)
    return set_up(config, found, Path(path))


def read_config(path: Path | None) -> Table:
    """A model file's tables, with their outline checked. None stands for the NANOGrav 15-year analysis."""
    config = copy.deepcopy(NG15) if path is None else _with_included(path, MOST_INCLUDED)
    with inside_file(path):
        refuse_unknown(config, [*TABLES, "white", *SETTINGS], "key")
        for kind in TABLES:
            with inside(kind):
                check_table(config.get(kind, {}))
        check_equad(config.get("equad"))
        white_tables(config)
        check_patterns(config.get("ignore_noise_keys", []))
    return config


def _with_included(path: Path, depth: int) -> Table:
    config = read_toml(path)
    if "include" not in config:
        return config
    with inside(path):
        if not isinstance(other := config.pop("include"), str) or not depth:
            raise InputError("include must be the path of one other model file, which does not lead back to this one")
    included = _with_included(path.parent / other, depth - 1)
    return merged(with_paths_from(included, Path(other).parent), config)


def read_data(path: Path, config: Table, *, noise: NoiseSource | None = None, progress: bool = False) -> Data:
    """The data, read as `config` says. What its tables say of the pulsars that it leaves out is dropped from it."""
    chosen = check_names(config["pulsars"]) if "pulsars" in config else None
    data = read_as_configured(path, config, chosen, noise, progress)
    if isinstance(data, Reduction) and "equad" in config:
        raise InputError(f"{path}: its white noise is already fixed, so equad cannot apply")
    if chosen or config.keys() & set(CUTS):
        drop_unread(config, path, names_of(data))
    return data


def read_as_configured(
    path: Path, config: Table, names: Sequence[str] | None, noise: NoiseSource | None, progress: bool
) -> Data:
    """These of the pulsars, with the READ_OPTIONS of `config`."""
    options = {key: config[key] for key in READ_OPTIONS if key in config}
    cuts = {key: options.pop(key) for key in CUTS if key in options}
    if list(cuts) == ["least_years"]:
        raise InputError("--least-years is for the pulsars that --from-mjd or --until-mjd cuts, and neither is given")
    files = _with_tim(path, Path(options.pop("tim"))) if "tim" in options else path
    data = read(files, noise=noise, pulsars=names, progress=progress, **options)
    with inside(path):
        return slice_toas(data, **cuts) if cuts else data


def _with_tim(par: Path, tim: Path) -> list[Path]:
    if given_pairs([par, tim]) != [(par, tim)]:
        raise InputError(f"--tim {tim} must be a .tim file, and DATA the .par file of the same pulsar, not {par}")
    return [par, tim]


def drop_unread(config: Table, path: Path, read: Iterable[str]) -> None:
    """Drop from `config` what its tables say of the pulsars at `path` that have not been `read`."""
    has_lists = any("pulsars" in table for table in white_tables(config))
    if _tables_by_pulsar(config) or has_lists or pulsars_named(config) or config.get("signal"):
        _drop_from_tables(config, names_in(path) - set(read))


def set_up(config: Table, data: Data, path: Path | None) -> ModelSetup:
    """`path` is the model file's, for messages and for the relative paths in it."""
    with inside_file(path):
        if "start_mjd" in config:
            data = _with_start(data, finite_number(config["start_mjd"], "start_mjd"))
        folder = path.parent if path else Path()
        config = with_fitted(expanded(config, names_of(data)), data, folder)
        processes = processes_from(config, data, folder)
        parts: list[ModelPart] = [*processes, *signals_from(config, folder), *white_from(config)]
        return ModelSetup(data, parts, choose_form(config.get("form"), processes), config)


def inside_file(path: Path | None) -> AbstractContextManager[None]:
    return inside(path) if path else nullcontext()


def _data_in_memory(data: Data, config: Table, noise: NoiseSource | None) -> Data:
    """As `read_data`, for data that have been read."""
    data = data if isinstance(data, Reduction) else checked_pulsars(data)
    if "pulsars" in config:
        everyone = set(names_of(data))
        data = select_pulsars(data, config["pulsars"])
        _drop_from_tables(config, everyone - set(names_of(data)))
    ignored = config.get("ignore_noise_keys", ())
    if not isinstance(data, Reduction):
        return as_pulsars(data, noise=noise, ignore_noise_keys=ignored, lone_ecorr=config.get("lone_ecorr"))
    if noise is not None or ignored or config.keys() & {"equad", "lone_ecorr"}:
        raise InputError(
            "the white noise of reduced data is already fixed, so noise values, keys to ignore, lone_ecorr and equad "
            "cannot apply"
        )
    return data


def _tables_by_pulsar(config: Table) -> list[Table]:
    """The tables whose keys are pulsars' names."""
    tables = [config.get("distances"), config.get("equad")]
    for noise in config.get("noise", {}).values():
        tables += [check_table(noise).get(key) for key in ("frequencies", "span")]
    return [table for table in tables if isinstance(table, dict)]


def _drop_from_tables(config: Table, names: Iterable[str]) -> None:
    for name in names:
        drop_pulsar(config, name)
        for table in _tables_by_pulsar(config):
            table.pop(name, None)
        for table in white_tables(config):
            if isinstance(table.get("pulsars"), list):
                table["pulsars"] = [other for other in table["pulsars"] if other != name]


def _with_start(data: Data, mjd: float) -> Reduction:
    if not isinstance(data, Reduction) or data.start is not None:
        raise InputError("start_mjd is for Fourier products that lack it, and these data give their own first TOA")
    if not 3e4 < mjd < 1e5:
        raise InputError(f"start_mjd must be the first TOA as an MJD, not {mjd:g}")
    return replace(data, start=mjd * DAY)
