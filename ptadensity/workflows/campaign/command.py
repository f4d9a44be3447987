"""Simulate many data sets of an array, for the optimal statistic's false-alarm rates and sensitivity."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import jax
import numpy as np

from ptadensity._base.devices import DEVICES
from ptadensity.workflows.campaign.campaign import MAX_SIMULATIONS, injection_campaign
from ptadensity.workflows.campaign.folder import write_campaign
from ptadensity.workflows.optstat.given_noise import add_noise_options, given_index, model_and_noise
from ptadensity.workflows.optstat.template import TESTED
from ptadensity.workflows.shared.flags import options
from ptadensity.workflows.shared.flags.figures import folder_of
from ptadensity.workflows.shared.flags.held_warnings import held_warnings

PASSED_ON = ("simulations", "log10_amplitudes", "orf", "inject", "false_alarm", "seed", "device")


def add_arguments(parser: ArgumentParser) -> None:
    add_noise_options(parser, required=False, of_run="medians", gamma="default: own")
    add, count = parser.add_argument, options.integer(1, MAX_SIMULATIONS)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--simulations", type=count, default=1000, metavar="N", help="without correlations, and per amplitude (1000)")
    add("--log10-amplitudes", type=options.number, nargs="*", metavar="X", help="to inject, or none (default: eight)")
    add("--orf", choices=TESTED, default="hd", help="the correlations to look for (default hd)")
    add("--inject", choices=TESTED, help="the correlations to inject (default: the same)")
    add("--false-alarm", type=options.fraction, default=1e-3, metavar="P", help="the p-value of a detection (0.001)")
    options.add_seed(parser)
    add("--device", choices=DEVICES, help="default: a GPU if there is one")


def execute(arguments: Namespace) -> int:
    folder = folder_of("campaign", arguments)
    folder.refuse_if_taken()
    with jax.enable_x64(), held_warnings():
        model, values, settings = model_and_noise(arguments)
        if arguments.run and values is not None:
            values = {name: float(np.median(draws)) for name, draws in values.items()}
        campaign = injection_campaign(
            model, values, gamma=given_index(arguments), **{name: getattr(arguments, name) for name in PASSED_ON}
        )
    summary = write_campaign(campaign, settings, folder)
    if values is None:
        print("The noise is a rough fit to the data; --run or --params gives another.")
    alarms, found = summary["false_alarms"], summary["detections"]
    for p_value, threshold, rate in zip(alarms["p_value"], alarms["threshold"], alarms["rate"], strict=True):
        print(f"p < {p_value:<6g} (S/N > {threshold:5.2f}): false alarms in {rate:.4g} of the data sets")
    for amplitude, snr, share in zip(found["log10_amplitude"], found["snr"], found["probability"], strict=True):
        print(f"log10 A = {amplitude:6.2f}: mean S/N {snr:5.2f}, and p < {campaign.false_alarm:g} in {share:.4g}")
    print(f"Results are in {arguments.out}")
    return 0
