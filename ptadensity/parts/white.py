"""White noise as a part of a model: which of its parameters are sampled, and on which TOAs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.parts.priors.basic import Prior, uniform
from ptadensity.pulsars.pulsar import check_name
from ptadensity.pulsars.selections import Selection

DICTIONARY, OFF = "dictionary", "off"
EFAC_PRIOR = uniform(0.01, 10)
LOG10_SECONDS_PRIOR = uniform(-8.5, -5)
DMEFAC_PRIOR = uniform(0.1, 10)
DMEQUAD_PRIOR = uniform(-7, 0)
DMJUMP_PRIOR = uniform(-0.01, 0.01)

WhiteSetting = Prior | float | str
Grouping = str | Mapping[str, Selection]


@dataclass(frozen=True, kw_only=True, eq=False)
class WhiteNoise:
    """The white noise of some pulsars, as made by `white_noise`.

    >>> import ptadensity as pta
    >>> part: pta.WhiteNoise = pta.white_noise(ecorr="off")
    >>> part.settings["efac"], part.settings["ecorr"]
    (Uniform(pmin=0.01, pmax=10.0), 'off')
    """

    name: str
    settings: Mapping[str, WhiteSetting]  # by the keywords of `white_noise`
    formula: str | None
    by: Grouping
    ecorr_by: Grouping
    allow_empty: bool
    pulsars: tuple[str, ...] | None


def white_noise(
    *,
    efac: WhiteSetting | None = EFAC_PRIOR,
    equad: WhiteSetting | None = LOG10_SECONDS_PRIOR,
    ecorr: WhiteSetting | None = LOG10_SECONDS_PRIOR,
    formula: str | None = None,
    by: Grouping = "backend",
    ecorr_by: Grouping | None = None,
    allow_empty: bool = False,
    pulsars: Sequence[str] | None = None,
    dmefac: WhiteSetting | None = DMEFAC_PRIOR,
    dmequad: WhiteSetting | None = DMEQUAD_PRIOR,
    dmjump: WhiteSetting | None = DMJUMP_PRIOR,
    name: str = "white",
) -> WhiteNoise:
    """Each pulsar's white noise, to list among a model's processes. It needs the TOAs.

        "t2":  N_ij = EFAC^2 (sigma_i^2 + EQUAD^2) delta_ij + ECORR^2 [i and j share an epoch]
        "tn":  N_ij = (EFAC^2 sigma_i^2 + EQUAD^2) delta_ij + ECORR^2 [i and j share an epoch]

    Each setting is a prior, a number, "dictionary" for the pulsars' noise values, or "off" (also None). Parameters have
    enterprise's names, such as `<pulsar>_<backend>_efac` and `<pulsar>_<backend>_log10_t2equad`. With this part, a
    model's likelihoods are relative to that of the timing model with the uncertainties as they stand: N = sigma^2.

    Args:
        efac: By default uniform in [0.01, 10]. Off, it is 1.
        equad: log10 of seconds; by default uniform in [-8.5, -5].
        ecorr: Likewise. TOAs with no epoch of two get none. An epoch lasts a second from its first TOA.
        formula: "t2" or "tn". By default it is the model's `equad`, or else what the dictionary's keys say, or "t2".
        by: Which TOAs share their parameters: each "backend"; the whole "pulsar"; each value of a flag, which is named
            with its dash as in "-fe"; or `{label: selection}`, where every TOA is in exactly one selection.
        ecorr_by: The same for ECORR, whose selections may leave TOAs out, and may overlap. Each forms its own epochs,
            and where they overlap they add. By default it is `by`.
        allow_empty: Whether a selection may match no TOA of any pulsar, as in a model that serves several arrays.
        pulsars: The names of those that this part is for; by default all that no other part names. A pulsar in no
            part has its dictionary's white noise.
        dmefac: For the DM measurements of wideband TOAs, by backend; by default uniform in [0.1, 10].
        dmequad: Likewise, as log10 of pc cm^-3; by default uniform in [-7, 0].
        dmjump: Their offset, by frontend, in pc cm^-3; by default uniform in [-0.01, 0.01].
        name: It starts the keys of `eta`, as in `white_efac`. Each holds one vector for all the pulsars.

    >>> import ptadensity as pta
    >>> pulsars = pta.simulate(0, pulsars=1, years=3).pulsars
    >>> list(pta.build_model(pulsars, [pta.white_noise(), pta.red_noise(frequencies=5)]).priors)[2:]
    ['SIM0000_sim_efac', 'SIM0000_sim_log10_t2equad']
    """
    check_name(name, "white noise")
    if formula is not None:
        refuse_unknown([formula], ("t2", "tn"), "formula")
    given = {"efac": efac, "equad": equad, "ecorr": ecorr, "dmefac": dmefac, "dmequad": dmequad, "dmjump": dmjump}
    is_list = isinstance(pulsars, list | tuple) and all(isinstance(each, str) for each in pulsars)
    if pulsars is not None and not is_list:
        raise InputError(f"pulsars must be a list of names, not {pulsars!r}")
    if not isinstance(allow_empty, bool):
        raise InputError(f"allow_empty must be true or false, not {allow_empty!r}")
    return WhiteNoise(
        name=name,
        settings={quantity: _checked_setting(quantity, setting) for quantity, setting in given.items()},
        formula=formula,
        by=_checked_grouping("by", by),
        ecorr_by=_checked_grouping("ecorr_by", by if ecorr_by is None else ecorr_by),
        allow_empty=allow_empty,
        pulsars=None if pulsars is None else tuple(pulsars),
    )


def _checked_setting(quantity: str, setting: object) -> WhiteSetting:
    if setting is None or setting is False:
        return OFF
    if isinstance(setting, str):
        if setting not in (DICTIONARY, OFF):
            raise InputError(f"{quantity} must be a prior, a number, '{DICTIONARY}' or '{OFF}', not {setting!r}")
        return setting
    checked = setting if isinstance(setting, Prior) else finite_number(setting, quantity)
    low, high = checked.support if isinstance(checked, Prior) else (checked, checked)
    if quantity.endswith("efac") and (low < 0 or high <= 0):
        advice = "; truncated_normal takes a lower bound" if isinstance(checked, Prior) else ""
        raise InputError(f"{quantity} must be positive, but is {checked!r}{advice}")
    if quantity.endswith(("equad", "ecorr")) and low >= 0:
        unit = "pc/cm^3" if quantity == "dmequad" else "seconds"
        raise InputError(f"{quantity} is log10 of {unit}, and cannot be {checked!r}; for none, give '{OFF}'")
    return checked


def _checked_grouping(keyword: str, by: object) -> Grouping:
    if isinstance(by, Mapping) and by and all(isinstance(each, Selection) for each in by.values()):
        for label in by:
            check_name(label, keyword)
        return dict(by)
    if isinstance(by, str) and (by in ("backend", "pulsar") or (by.startswith("-") and len(by) > 1)):
        return by
    raise InputError(
        f"{keyword} must be 'backend', 'pulsar', a flag with its dash such as '-fe', or selections by label, not {by!r}"
    )
