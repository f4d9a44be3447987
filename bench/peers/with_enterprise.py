"""The default model's marginal likelihood in enterprise (nanograv/enterprise), set up for speed."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import ptadensity as pta
from bench.plain import BOUNDS, COMMON_FREQUENCIES


def ecorr_method() -> str:
    """The compiled one, if the add-on fastshermanmorrison-pulsar is installed."""
    return "fast-sherman-morrison" if find_spec("fastshermanmorrison") else "sherman-morrison"


def read(paths: Sequence[Path], reduction: pta.Reduction) -> list[Any]:
    """enterprise's own pulsars, in the reduction's order."""
    from enterprise.pulsar import FeatherPulsar

    pulsars = [FeatherPulsar.read_feather(str(path)) for path in paths]
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    return [by_name[name] for name in reduction.names]


def array_model(pulsars: Sequence[Any], reduction: pta.Reduction) -> Any:
    """A `PTA` that has computed its inner products, with the white noise under NANOGrav's keys."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    def power_law(process: str) -> Any:
        priors = {name: parameter.Uniform(*BOUNDS[f"{process}_{name}"]) for name in ("log10_A", "gamma")}
        if process == "gw":  # a parameter that has its name is shared by all pulsars
            priors = {name: prior(f"gw_{name}") for name, prior in priors.items()}
        return utils.powerlaw(**priors)

    backends = selections.Selection(selections.by_backend)
    fixed = parameter.Constant
    frequencies = reduction.roots[0].shape[1] // 2
    signals = (
        gp_signals.MarginalizingTimingModel(use_svd=True)
        + white_signals.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=backends)
        + white_signals.EcorrKernelNoise(log10_ecorr=fixed(), selection=backends, method=ecorr_method())
        + gp_signals.FourierBasisGP(power_law("red_noise"), components=frequencies, Tspan=reduction.span)
        + gp_signals.FourierBasisCommonGP(
            power_law("gw"), utils.hd_orf(), components=COMMON_FREQUENCIES, Tspan=reduction.span, name="gw"
        )
    )
    array = signal_base.PTA([signals(pulsar) for pulsar in pulsars])
    array.set_default_params({key: value for pulsar in pulsars for key, value in pulsar.noisedict.items()})
    start = {each.name: each.sample() for each in array.params}
    array.get_TNT(start)
    array.get_TNr(start)
    return array


def noise_model(path: Path) -> tuple[Any, dict[str, float]]:
    """A `PTA` of one pulsar with its white and red noise free, as in NANOGrav's noise runs; and its own values."""
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    pulsar = FeatherPulsar.read_feather(str(path))
    backends = selections.Selection(selections.by_backend)
    seconds = parameter.Uniform(-8.5, -5)
    red = utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    signals = (
        gp_signals.TimingModel(use_svd=True)
        + white_signals.MeasurementNoise(efac=parameter.Uniform(0.01, 10), log10_t2equad=seconds, selection=backends)
        + white_signals.EcorrKernelNoise(log10_ecorr=seconds, selection=backends, method=ecorr_method())
        + gp_signals.FourierBasisGP(red, components=30)
    )
    return signal_base.PTA([signals(pulsar)]), pulsar.noisedict
