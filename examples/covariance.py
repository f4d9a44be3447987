"""The paper's picture of the prior covariance. Run as `python examples/covariance.py covariance.png`."""

import sys

import ptadensity as pta
from ptadensity import plots

spectrum, span = pta.power_law(log10_A=-14.5, gamma=3.0), 15 * 365.25 * 86400
matrices = {
    "no window": pta.prior_covariance(spectrum, span, 10, cutoff=None),
    "with the window": pta.prior_covariance(spectrum, span, 10, detrend=False),
    "the same, less a quadratic (as in models)": pta.prior_covariance(spectrum, span, 10),
}
plots.covariance(matrices).savefig(sys.argv[1])
