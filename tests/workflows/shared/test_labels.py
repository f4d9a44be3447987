import inspect
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from ptadensity.inputs.config.parts import SPECTRA
from ptadensity.inputs.config.signals import WAVEFORMS
from ptadensity.parts.kernels import KERNELS
from ptadensity.workflows.shared.figures.labels import SYMBOLS, parameter_label, plain_text
from ptadensity.workflows.shared.figures.style import LABEL

PARSER = MathTextParser("path")
ODD_NAMES = st.text("$\\_^{}%&#a1-", min_size=1, max_size=8)


def drawn(label):
    """The characters that Matplotlib draws, without the spaces."""
    text, is_math = Text(**LABEL)._preprocess_math(label)
    if is_math:
        text = "".join(chr(glyph[2]) for glyph in PARSER.parse(text).glyphs)
    return text.replace(" ", "")


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("gw_log10_A", r"GW $\log_{10}\,A$"),
        ("gw_log10_rho_12", r"GW $\log_{10}(\rho_{12}\,/\,\mathrm{s})$"),
        ("J1_2_red_noise_gamma", r"J1_2 red noise $\gamma$"),
        ("J1_gw_efac", r"J1 gw $\mathrm{EFAC}$"),  # a backend keeps its name
        ("J1_efac", r"J1 $\mathrm{EFAC}$"),
        ("J1_cw_p_phase", r"J1 CW $\Phi_\mathrm{p}\ (\mathrm{rad})$"),
        ("red_noise_gamma_sigma", r"red noise spread of $\gamma$"),
        ("J1_dm_gp_log10_sigma", r"J1 DM noise $\log_{10}\,\sigma$"),
        ("n_earth_3", r"$n_{\oplus,3}\ (\mathrm{cm^{-3}})$"),
        ("J1_red_noise_slope", "J1_red_noise_slope"),
        ("gw_megamma", "gw_megamma"),
    ],
)
def test_labels(name, label):
    assert parameter_label(name, ["J1", "J1_2"]) == label


def test_no_unit_is_claimed_for_what_may_be_a_users_parameter():
    assert parameter_label("mine_t0", units=False) == "mine $t_0$"


def test_every_built_in_parameter_has_a_symbol_that_can_be_drawn():
    functions = [*SPECTRA.values(), *WAVEFORMS.values()]
    names = {name for function in functions for name in inspect.signature(function).parameters}
    options = """hertz psd name pulsar pulsars pulsar_term distances reference_mjd index by_pulsar edges tables model"""
    names = (names - set(options.split())) | {name for keys in KERNELS.values() for name in keys}
    assert [name for name in names if name not in SYMBOLS and f"{name}_#" not in SYMBOLS] == []
    labels = [drawn(parameter_label(key.replace("#", "7"))) for key in SYMBOLS]
    assert [label for label in labels if re.search(r"[$\\_{}#]", label)] == []


@given(ODD_NAMES, ODD_NAMES)
@example("a\\$", "$x$\\")
def test_a_users_names_are_drawn_as_they_are_written(pulsar, process):
    assert drawn(plain_text(pulsar + process)) == pulsar + process
    assert drawn(parameter_label(f"{pulsar}_{process}_level", [pulsar])) == f"{pulsar}_{process}_level"
    label = parameter_label(f"{pulsar}_{process}_gamma", [pulsar])
    assert drawn(label) == f"{pulsar}{process}\N{GREEK SMALL LETTER GAMMA}"
