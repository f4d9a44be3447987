"""Reduce pulsars from the time domain, by QR, with nothing n x n."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.columns import compressed_columns
from ptadensity.core.reduction.process_bases import bases_in_pulsars
from ptadensity.core.reduction.screening import findings_of
from ptadensity.core.reduction.spans import spans_of
from ptadensity.core.reduction.square_root import Reduction, triangularize
from ptadensity.core.reduction.timing_model import marginalize
from ptadensity.parts.bases.basis import Basis, merge_bases
from ptadensity.parts.bases.custom import CustomBasis
from ptadensity.parts.part_lists import check_processes
from ptadensity.parts.processes import Process
from ptadensity.pulsars.findings import report
from ptadensity.pulsars.limits import check_size
from ptadensity.pulsars.noise.noise_dictionary import absent_from, dictionary_covariance
from ptadensity.pulsars.noise.white_noise import Equad, WhiteCovariance
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar, describe
from ptadensity.pulsars.suspects import quadratic_findings


def reduce(
    pulsars: Sequence[Pulsar],
    processes: Sequence[Process] | None = None,
    *,
    equad: Equad = None,
    allow_suspect: bool = False,
) -> Reduction:
    """Fix the white noise, marginalize the timing model, and project on the bases of `processes`.

    Each pulsar's residuals r and basis F become a small matrix R and a vector y. With N~^-1 the inverse of the
    white-noise covariance once the timing model is marginalized,

        R'R = F' N~^-1 F,    R'y = F' N~^-1 r.

    Args:
        pulsars: The array, as `read` or `simulate` give it, or any that `as_pulsars` takes.
        processes: The processes to be modelled; by default those of the NANOGrav 15-year analysis. The result
            also serves any model with fewer frequencies on the same spans.
        equad: "t2" or "tn" reads every EQUAD with that formula, whatever its key says. `{pulsar: formula}` does so in
            those pulsars alone, or with a "default" in the others too.
        allow_suspect: Whether to go on, with a warning, with data that cannot be right: residuals that no noise in
            the priors explains, or one pulsar under two names.

    >>> import ptadensity as pta
    >>> pulsars = pta.simulate(0, pulsars=2).pulsars
    >>> reduction = pta.reduce(pulsars, [pta.red_noise(frequencies=10)])
    >>> len(pulsars[0].toas), reduction.roots[0].shape, reduction.projections[0].shape
    (183, (20, 20), (20,))
    """
    if isinstance(pulsars, Reduction):
        raise InputError("the data are already reduced, and hold no TOAs to reduce again")
    pulsars = checked_pulsars(pulsars)
    processes = check_processes(processes)
    report(absent_from(pulsars, equad))
    report(findings_of(pulsars, processes, equad=equad), allow_suspect=allow_suspect)
    noises = [dictionary_covariance(pulsar, equad) for pulsar in pulsars]
    return reduce_screened(pulsars, noises, bases_by_pulsar(pulsars, processes))


def bases_by_pulsar(pulsars: Sequence[Pulsar], processes: Sequence[Process]) -> tuple[tuple[Basis, ...], ...]:
    """The fewest bases that serve all the processes, for each pulsar."""
    wanted = [bases_in_pulsars(process, pulsars) for process in processes]
    return tuple(merge_bases([each[pulsar.name] for each in wanted if pulsar.name in each]) for pulsar in pulsars)


def reduce_screened(
    pulsars: Sequence[Pulsar], noises: Sequence[WhiteCovariance], bases: Sequence[Sequence[Basis]]
) -> Reduction:
    """`reduce` of pulsars that have been checked and screened, each on its own bases."""
    for pulsar, own in zip(pulsars, bases, strict=True):
        width = pulsar.design_matrix.shape[1] + sum(basis.width for basis in own)
        check_size(len(pulsar.toas), width, describe(pulsar))
    with one_blas_thread():
        reduced = [_reduce_one(*case) for case in zip(pulsars, noises, bases, strict=True)]
    roots, projections, fits_quadratic = zip(*reduced, strict=True)
    names = tuple(pulsar.name for pulsar in pulsars)
    report(each for case in zip(names, fits_quadratic, strict=True) for each in quadratic_findings(*case))
    span, pulsar_spans = spans_of(pulsars)
    starts = tuple(float(np.min(pulsar.toas)) for pulsar in pulsars)
    return Reduction(
        roots=roots,
        projections=projections,
        positions=np.array([pulsar.position / np.linalg.norm(pulsar.position) for pulsar in pulsars]),
        names=names,
        bases=tuple(tuple(map(_without_function, own)) for own in bases),
        span=span,
        pulsar_spans=pulsar_spans,
        start=min(starts),
        pulsar_starts=starts,
        fits_quadratic=fits_quadratic,
    )


def one_blas_thread() -> AbstractContextManager:
    """A context in which BLAS uses one thread.

    The factorizations are small, and threads that wait for a busy core make them several times slower.
    """
    import scipy.linalg  # noqa: F401  (its LAPACK must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def _reduce_one(pulsar: Pulsar, noise: WhiteCovariance, bases: Sequence[Basis]) -> tuple[np.ndarray, np.ndarray, bool]:
    """One pulsar's R and y, and whether its timing model fits a quadratic."""
    columns = compressed_columns(pulsar, noise, bases)
    rest, fits_quadratic = marginalize(columns, pulsar.design_matrix.shape[1], describe(pulsar))
    root, projection = triangularize(rest[:, :-1], rest[:, -1])
    return root, projection, fits_quadratic


def _without_function(basis: Basis) -> Basis:
    return replace(basis, function=None) if isinstance(basis, CustomBasis) else basis
