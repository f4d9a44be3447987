"""The default model's marginal likelihood in discovery (nanograv/discovery). It needs JAX's x64 mode."""

from collections.abc import Callable, Mapping, Sequence
from functools import update_wrapper
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import ptadensity as pta
from bench.plain import COMMON_FREQUENCIES


def likelihood(paths: Sequence[Path], reduction: pta.Reduction) -> Callable[[Mapping[str, float]], jax.Array]:
    """`ArrayLikelihood.logL`, of the pulsars among these feather files that the reduction has."""
    import discovery as ds

    pulsars = [ds.Pulsar.read_feather(str(path)) for path in paths]
    pulsars = [pulsar for pulsar in pulsars if pulsar.name in reduction.names]
    frequencies = reduction.roots[0].shape[1] // 2

    def white_and_timing(pulsar: ds.Pulsar) -> ds.PulsarLikelihood:
        white = ds.makenoise_measurement(pulsar, pulsar.noisedict)
        epochs = ds.makegp_ecorr(pulsar, pulsar.noisedict, enterprise=True)
        return ds.PulsarLikelihood([pulsar.residuals, white, epochs, ds.makegp_timing(pulsar, svd=True)])

    red_noise = ds.makecommongp_fourier(pulsars, ds.powerlaw, frequencies, reduction.span, name="red_noise")
    background = ds.makeglobalgp_fourier(pulsars, ds.powerlaw, ds.hd_orf, COMMON_FREQUENCIES, reduction.span, name="gw")
    pattern = np.array([[ds.hd_orf(first.pos, second.pos) for second in pulsars] for first in pulsars])
    frequency = np.arange(1, COMMON_FREQUENCIES + 1).repeat(2) / reduction.span

    def inverse_prior(values: Mapping[str, float]) -> tuple[jax.Array, jax.Array]:
        """With ln det. discovery joins a block for each pair, whose gradient XLA cannot compile in 24 GB."""
        variances = ds.powerlaw(frequency, 1 / reduction.span, values["gw_log10_A"], values["gw_gamma"])
        log_det = len(pattern) * jnp.log(variances).sum() + len(variances) * np.linalg.slogdet(pattern)[1]
        return jnp.kron(np.linalg.inv(pattern), jnp.diag(1 / variances)), log_det

    background.Phi_inv = update_wrapper(inverse_prior, background.Phi_inv, assigned=())  # which copies its `params`
    return ds.ArrayLikelihood(list(map(white_and_timing, pulsars)), commongp=red_noise, globalgp=background).logL
