"""A run's folder in ArviZ and in la_forge.

python examples/with_arviz.py DIR
"""

import sys

import arviz
from la_forge.core import Core


def medians(folder: str, name: str) -> dict[str, float]:
    posterior = arviz.from_netcdf(f"{folder}/posterior.nc").posterior
    core = Core(folder, burn=0)  # the warm-up is already left out
    return {"arviz": float(posterior[name].median()), "la_forge": float(core.get_param_median(name))}


if __name__ == "__main__":
    print(medians(sys.argv[1], "gw_log10_A"))
