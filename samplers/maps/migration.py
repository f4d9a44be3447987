"""Give the arrays of a version 1 checkpoint, which had one map and no regions, the layout of version 2."""

import numpy as np

from samplers.maps.regions import Atlas
from samplers.runtime.checkpoint import Store
from samplers.runtime.hosts import Named
from samplers.runtime.named import flatten, under


def saved_arrays(store: Store, blank: Atlas) -> Named:
    """What the store holds, which is from now on in today's layout. `blank` is an atlas of the run's shape."""
    if store.migrated and store.has_tuning:
        store.saved = from_version_1(store.saved, blank)
    return store.saved


def from_version_1(saved: Named, blank: Atlas) -> Named:
    """A version 1 checkpoint's arrays, with its one map as the first region of an atlas like `blank`."""
    count = len(blank.shares)
    upgraded = dict(saved)

    def in_every_region(old: str, new: str) -> None:
        for name in saved:
            if name == old or name.startswith(f"{old}/"):
                upgraded[new + name.removeprefix(old)] = np.array([upgraded.pop(name)] * count)

    fitting = bool(under(saved, "fitting"))
    atlas = "fitting/fit/atlas" if fitting else "atlas"
    in_every_region("fitting/fit/map" if fitting else "map", f"{atlas}/maps")
    in_every_region("fitting/fit/normal", "fitting/fit/normals")
    upgraded |= flatten({atlas: blank._replace(maps=None)})
    if fitting:
        upgraded["fitting/lacking"] = np.array(0.0)
    if "population/state/logdensity" in saved:
        upgraded["population/regions"] = np.zeros(len(saved["population/state/logdensity"]), np.int32)
    for chain in {name.split("/")[1] for name in saved if name.startswith("chains/")}:
        upgraded |= {f"chains/{chain}/{name}": np.array(0) for name in ("region", "inherited")}
        draws = saved.get(f"chains/{chain}/statistics/lp")
        if draws is not None:
            upgraded[f"chains/{chain}/statistics/region"] = np.zeros(len(draws), np.int32)
    return upgraded
