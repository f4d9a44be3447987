"""Our likelihood beside discovery's, in one process and from the same pulsar objects. discovery turns x64 on.

python examples/with_discovery.py A.feather B.feather ...
"""

import sys

import discovery as ds
import numpy as np

import ptadensity as pta


def likelihoods(paths: list[str]) -> dict[str, list[float]]:
    """ln L at three amplitudes of the background, less the first: the two codes drop different constants."""
    pulsars = [ds.Pulsar.read_feather(path) for path in paths]
    span = ds.getspan(pulsars)

    def own_noise(pulsar: ds.Pulsar) -> ds.PulsarLikelihood:
        white = ds.makenoise_measurement(pulsar, pulsar.noisedict)
        epochs = ds.makegp_ecorr(pulsar, pulsar.noisedict, enterprise=True)
        return ds.PulsarLikelihood([pulsar.residuals, white, epochs, ds.makegp_timing(pulsar, svd=True)])

    theirs = ds.ArrayLikelihood(
        [own_noise(pulsar) for pulsar in pulsars],
        commongp=ds.makecommongp_fourier(pulsars, ds.powerlaw, 30, span, name="red_noise"),
        globalgp=ds.makeglobalgp_fourier(pulsars, ds.powerlaw, ds.hd_orf, 14, span, name="gw"),
    )
    ours = pta.build_model(pulsars, dtype=np.float64)

    noise = {name: 3.0 if name.endswith("gamma") else -14.0 for name in ours.priors}
    points = [noise | {"gw_log10_A": amplitude} for amplitude in (-15.0, -13.0, -12.0)]
    found = {
        "discovery": [theirs.logL(point) for point in points],
        "ptadensity": [ours.log_marginal_likelihood(*ours.from_named(point)) for point in points],
    }
    return {name: [float(value - values[0]) for value in values] for name, values in found.items()}


if __name__ == "__main__":
    print(likelihoods(sys.argv[1:]))
