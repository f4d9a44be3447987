"""Assemble a model from data, processes and signals. All checks happen here, on the host."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jax.typing import DTypeLike

from ptadensity._base.errors import InputError
from ptadensity.core.assembly.checks import check_layout, choose_form, lone_findings
from ptadensity.core.assembly.dense_precision import check_dense_precision
from ptadensity.core.assembly.residuals import TimeDomain
from ptadensity.core.assembly.user_functions import check_user_functions
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.hyperparameters import Hyperparameters
from ptadensity.core.densities.signature import signature_of
from ptadensity.core.deterministic.build import place_signals
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.layout.data import NARROW, pack_data
from ptadensity.core.layout.layout import lay_out
from ptadensity.core.parameters.naming import Parameter, check_dtype, check_unique, parameters_of
from ptadensity.core.reduction.from_toas import bases_by_pulsar, one_blas_thread, reduce_screened
from ptadensity.core.reduction.screening import findings_of
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.core.white.build import ReducedPulsars, at_reference
from ptadensity.core.white.resolve import resolve_white
from ptadensity.model.model import Model, model_of
from ptadensity.moves.transport.amplitudes import amplitudes_of
from ptadensity.parts.part_lists import ModelPart, check_terms, white_parts
from ptadensity.parts.processes import Process
from ptadensity.parts.waveforms.signals import Signal
from ptadensity.parts.white import WhiteNoise
from ptadensity.pulsars.findings import report
from ptadensity.pulsars.noise.noise_dictionary import absent_from
from ptadensity.pulsars.noise.noise_terms import covariance_of
from ptadensity.pulsars.noise.white_noise import Equad
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar


def build_model(
    data: Reduction | Sequence[Pulsar],
    processes: Sequence[ModelPart] | None = None,
    *,
    form: str | None = None,
    dtype: DTypeLike = np.float32,
    equad: Equad = None,
    time_domain: bool = False,
    allow_suspect: bool = False,
) -> Model:
    """The posterior of `processes` given `data`.

    With each pulsar's data reduced to (R, y), coefficients a, and signals that shift y by s(theta),

        p(a, eta, theta | data) is proportional to exp(-|y - s(theta) - R a|^2 / 2) p(a | eta) p(eta) p(theta).

    Args:
        data: A reduction, or pulsars, which are then reduced. Signals and `white_noise` need pulsars.
        processes: The processes, signals and white noise; by default `[red_noise(), common_process()]`, the NANOGrav
            15-year analysis. Without a `white_noise`, that is fixed at the pulsars' noise values.
        form: "collapsed", "standardized" (the paper's) or "split" (the same, with coefficients for each process).
            All give the same posterior. By default it is collapsed, unless a process is not Gaussian.
        dtype: float32, or float64 if JAX's x64 mode is on.
        equad: For pulsars, as in `reduce`.
        time_domain: Whether to evaluate every signal at the TOAs, and none in the Fourier basis: a slower check.
        allow_suspect: Whether to go on, with a warning, with data that cannot be right, as in `reduce`.

    >>> import ptadensity as pta
    >>> pulsars = pta.simulate(0, pulsars=3, years=5).pulsars
    >>> pta.build_model(pulsars, [pta.red_noise(frequencies=5), pta.common_process(frequencies=3)])
    Model(collapsed, 3 pulsars, 8 parameters, float32)
    """
    stochastic, waveforms = check_terms(processes)
    precision = check_dtype(dtype)
    form = choose_form(form, stochastic)
    with one_blas_thread():  # so that the last bits of the data, and with them the draws, do not depend on the cores
        if isinstance(data, Reduction):
            _check_reduced(waveforms, white_parts(processes), equad)
            report(findings_of(data, stochastic), allow_suspect=allow_suspect)
            density, _ = _assemble(data, stochastic, (), None, form, precision)
            return model_of(_signed(density), None, None)
        pulsars = checked_pulsars(data)
        bases = bases_by_pulsar(pulsars, stochastic)
        report(absent_from(pulsars, equad))
        white = at_reference(resolve_white(white_parts(processes), pulsars, equad), pulsars, bases)
        examined = list(zip(white.terms, white.findings, strict=True))
        report(findings_of(pulsars, stochastic, waveforms, examined=examined), allow_suspect=allow_suspect)
        signals = place_signals(waveforms, pulsars, precision, time_domain) if waveforms else None

        noises = [covariance_of(*each) for each in zip(pulsars, white.terms, strict=True)]
        reduction = reduce_screened(pulsars, noises, bases)
        density, rotations = _assemble(reduction, stochastic, white.parameters, signals, form, precision)
        reduced = ReducedPulsars(pulsars, bases, reduction.roots, rotations, density.data.rows)
        toas = TimeDomain(reduced=reduced, equad=equad, white=white, noises=noises, signals=signals)
        return model_of(_signed(toas.completed(density)), toas, pulsars)


def _signed(density: Density) -> Density:
    return replace(density, signature=signature_of(density.layout, density.hyperparameters))


def _check_reduced(signals: Sequence[Signal], white: Sequence[WhiteNoise], equad: Equad) -> None:
    if white:
        raise InputError(
            "white noise as a part of the model needs the TOAs; Fourier products and saved reductions hold none, and "
            "their white noise is fixed"
        )
    if signals:
        raise InputError(
            f"{signals[0].name} is a deterministic signal, which needs the TOAs; Fourier products and saved "
            "reductions hold none"
        )
    if equad is not None:
        raise InputError("the white noise of reduced data is already fixed, so equad cannot apply")


def _assemble(
    reduction: Reduction,
    processes: Sequence[Process],
    of_white: Sequence[Parameter],
    signals: Signals | None,
    form: str,
    dtype: np.dtype,
) -> tuple[Density, list[np.ndarray]]:
    """Also gives each pulsar's rotation from the reduction's rows to the model's."""
    layout, pulsars = lay_out(reduction, processes, dtype, split=form == "split")
    check_layout(layout, form)
    report(lone_findings(layout))
    spectral = parameters_of(layout.placements)
    check_unique([*spectral, *of_white, *(signals.placed.parameters if signals else ())])
    check_user_functions(layout, spectral, reduction)
    amplitudes = amplitudes_of(layout.placements, spectral)
    hyperparameters = Hyperparameters(
        spectral=(*spectral, *of_white), amplitudes=amplitudes, dtype=dtype, signals=signals
    )

    rotations = [pulsar.rotation for pulsar in pulsars]
    projections = [turn @ np.asarray(y) for turn, y in zip(rotations, reduction.projections, strict=True)]
    roots = [pulsar.root for pulsar in pulsars]
    # A lone, narrow pulsar with sampled white noise gets a square R, so that the fits of many pulsars share a program.
    is_squared = of_white and len(roots) == 1 and layout.shape[1] <= NARROW
    padded = [np.pad(roots[0], ((0, layout.shape[1] - len(roots[0])), (0, 0)))] if is_squared else roots
    data = pack_data(padded, projections, dtype, with_grams=form != "collapsed")
    check_dense_precision(layout, spectral, reduction, roots, projections)
    density = Density(
        layout=layout, data=data, hyperparameters=hyperparameters, white=None, form_name=form, signature=""
    )
    return density, rotations
