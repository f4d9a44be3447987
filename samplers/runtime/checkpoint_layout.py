"""Which arrays of a checkpoint last from release to release, and how older files are brought to that layout.

The *stable* arrays are each chain's draws, their statistics, its stored positions and its last coordinates. They are
in the user's own terms, so every later release reads them. All the rest is *tuning*: the private state of a sampler,
which a warm-up can make again. In the file it lies under `tuning/`.
"""

import re

from samplers.runtime.hosts import Named
from samplers.runtime.named import under

# Raise it when an array of the tuning changes its meaning. A change of its name or its shape is noticed without that.
TUNING_VERSION = 1
STABLE = re.compile(r"chains/\d+/(draws|statistics|positions|stride|last)(/.*)?")
TUNING = "tuning"


def stable_part(arrays: Named) -> Named:
    return {name: array for name, array in arrays.items() if STABLE.fullmatch(name)}


def for_file(arrays: Named) -> Named:
    """The arrays under their names in the file, where all but the stable ones lie under `tuning/`."""
    return {name if STABLE.fullmatch(name) else f"{TUNING}/{name}": array for name, array in arrays.items()}


def from_file(arrays: Named, version: int, sampler: str) -> Named:
    """A file's arrays, under the names that the sampler saved them by.

    Before version 3, the stable arrays and the tuning were not set apart.
    """
    if version >= 3:
        return stable_part(arrays) | under(arrays, TUNING)
    chains = {name.split("/")[1] for name in arrays if name.startswith("chains/")}
    last = {
        f"chains/{chain}/last/{name}": array
        for chain in chains
        for name, array in _last_point(under(arrays, f"chains/{chain}"), sampler).items()
    }
    return arrays | last


def _last_point(chain: Named, sampler: str) -> Named:
    """A chain's last coordinates and log-density, from a checkpoint before version 3.

    Sweeps kept their coordinates in their state. For NUTS, the last of its stored positions serves.
    """
    if sampler == "sweeps":
        moved = {name: x for name, x in under(chain, "state").items() if not name.startswith("next_")}
        known = moved and "logdensity" in chain
        return {f"coordinates/{name}": x for name, x in moved.items()} | {"lp": chain["logdensity"]} if known else {}
    positions = {name: rows for name, rows in chain.items() if name.split("/")[0] == "positions"}
    if not positions or not {"stride", "statistics/lp"} <= chain.keys():
        return {}
    last = {name.replace("positions", "coordinates", 1): rows[-1] for name, rows in positions.items()}
    return last | {"lp": chain["statistics/lp"][:: int(chain["stride"])][-1]}
