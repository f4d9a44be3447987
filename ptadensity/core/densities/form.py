"""What each form of the posterior provides. The modules `collapsed` and `standardized` are the two that do."""

from typing import Protocol

from jax import Array
from jaxtyping import Float

from ptadensity.core.densities.fields import Fields
from ptadensity.core.densities.tempering import RootBeta
from ptadensity.core.layout.data import Data
from ptadensity.core.layout.layout import Columns, Layout
from ptadensity.core.parameters.evaluate import CoefficientPrior
from ptadensity.core.parameters.naming import Arrays, Shapes


class Form(Protocol):
    """A choice of latents z. Its functions take the data (R, y), and the coefficients' prior at one eta."""

    def latent_shapes(self, layout: Layout) -> Shapes:
        """The shape of each array in z."""

    def log_joint(self, data: Data, prior: CoefficientPrior, z: Arrays, root_beta: RootBeta) -> Float[Array, ""]:
        """ln p(z, data | eta), less the white-noise-only likelihood and the constant (|y|^2 - size(z) ln 2 pi) / 2."""

    def log_latent_prior(self, prior: CoefficientPrior, z: Arrays) -> Float[Array, ""]:
        """`log_joint` without data: ln p(z | eta), less the constant -size(z) ln(2 pi) / 2."""

    def expand(self, key: Array, data: Data, prior: CoefficientPrior, z: Arrays) -> tuple[Columns, Fields]:
        """A joint draw of the coefficients, ns, and of the fields, given z."""

    def contract(self, key: Array, data: Data, prior: CoefficientPrior, z: Arrays, fields: Fields) -> Arrays:
        """A draw of z given the fields, which may have been found at another eta."""

    def from_prior(self, key: Array, prior: CoefficientPrior, z: Arrays) -> Arrays:
        """A draw of z at beta = 0, given a standard normal one."""

    def fields_determine_z(self, layout: Layout) -> bool:
        """Whether z and the fields determine each other, so that `contract` gives z back."""
