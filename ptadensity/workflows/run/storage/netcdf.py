"""posterior.nc, in ArviZ's layout."""

from pathlib import Path

import numpy as np

from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.summaries import FORMAT_VERSION


def write_netcdf(run: Run, path: Path) -> None:
    import h5netcdf

    groups = {"posterior": run.draws, "sample_stats": run.statistics}
    sizes = dict(zip(("chain", "draw"), run.log_posterior.shape, strict=True))
    with h5netcdf.File(path, "w") as file:
        for label, variables in groups.items():
            group = file.create_group(label)
            group.attrs.update({"inference_library": "ptadensity", "format_version": FORMAT_VERSION})
            group.dimensions = sizes
            for dimension, size in sizes.items():
                group.create_variable(dimension, (dimension,), data=np.arange(size))
            for name, values in variables.items():
                if values.dtype == bool:  # netCDF has no booleans; xarray restores them from this attribute
                    group.create_variable(name, tuple(sizes), data=values.astype(np.int8)).attrs["dtype"] = "bool"
                else:
                    group.create_variable(name, tuple(sizes), data=values)


def read_netcdf(path: Path, names: list[str]) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The draws of these parameters, and the sampler's statistics."""
    import h5py

    # Through Python's file object, HDF5 takes no lock, and does not clash with one that ArviZ holds in this process.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        draws = {name: file["posterior"][name][()] for name in names}
        statistics = {
            name: values[()].astype(bool) if "dtype" in values.attrs else values[()]
            for name, values in file["sample_stats"].items()
            if values.ndim == 2
        }
    return draws, statistics
