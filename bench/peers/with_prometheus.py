"""The default model in Prometheus (XGI-MSU/prometheus), which samples every coefficient in float32."""

from collections.abc import Callable
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

import ptadensity as pta
from bench.data import inner_products
from bench.plain import BOUNDS, COMMON_FREQUENCIES
from bench.timing import Density

PARAMETERS = ("log10_A", "gamma")  # the order of a power law's vector
NANOSECONDS = 1e9  # in a second


def numpyro_model(reduction: pta.Reduction) -> Callable[[], None]:
    """With our priors and our inner products, so that it needs no TOAs. Its sites are `red_noise`, `gw` and `z`."""
    from prometheus import pta_model, spectra, spectral_models

    grams, overlaps = inner_products(reduction)
    pulsars, columns = overlaps.shape
    data = SimpleNamespace(  # all that a model without a deterministic signal reads of Prometheus's `Data`
        psr_names=list(reduction.names),
        psrpos=jnp.asarray(reduction.positions),
        npsrs=pulsars,
        nfreqs=columns // 2,
        ncomponents=columns,
        freqs=jnp.asarray(np.arange(1, columns // 2 + 1) / reduction.span),
        FNFs=jnp.asarray(grams / NANOSECONDS**2),
        FNrs=jnp.asarray(overlaps / NANOSECONDS),
    )

    def power_law(name: str) -> dict:
        bounds = np.array([BOUNDS[f"{name}_{parameter}"] for parameter in PARAMETERS], float)
        return {"name": name, "parameter_bounds": bounds, "data": data, "get_phi_diag_func": spectra.power_law}

    noise = spectral_models.IndependentSpectralModel(**power_law("red_noise"))
    common = spectral_models.CommonSpectralModel(**power_law("gw"), correlation_matrix="HD", nfreqs=COMMON_FREQUENCIES)
    return pta_model.PTAModel(psr_model=noise, gwb_model=common).sampling_model


def density(reduction: pta.Reduction) -> Density:
    """The log-density that NumPyro's NUTS differentiates, and a point a little below the middle of every prior."""
    from numpyro.infer.util import initialize_model

    found = initialize_model(jax.random.key(0), numpyro_model(reduction))
    point = jax.tree.map(lambda start: jnp.full_like(start, -0.3), found.param_info.z)
    return lambda position: -found.potential_fn(position), point


def parameter_names(reduction: pta.Reduction) -> list[str]:
    """Ours, for the entries of `parameter_vector`."""
    processes = ["gw", *(f"{pulsar}_red_noise" for pulsar in reduction.names)]
    return [f"{process}_{parameter}" for process in processes for parameter in PARAMETERS]


def parameter_vector(sites: dict[str, jax.Array]) -> jax.Array:
    return jnp.concatenate([sites["gw"], sites["red_noise"].ravel()])
