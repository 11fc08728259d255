"""The built-in terms. All that a formula can say, a list of these objects can."""

from famm_core.extend import Factories
from famm_plugins.terms.bars import Bar
from famm_plugins.terms.components import Components, SmoothComponents
from famm_plugins.terms.functional import Functional
from famm_plugins.terms.intercept import Constant, Intercept
from famm_plugins.terms.linear import Linear
from famm_plugins.terms.pffr_spellings import smooth_or_random
from famm_plugins.terms.polynomial import Polynomial
from famm_plugins.terms.random import Random, nested
from famm_plugins.terms.random_components import RandomComponents
from famm_plugins.terms.random_smooth import RandomSmooth
from famm_plugins.terms.smooth import Smooth, Tensor, TensorInteraction
from famm_plugins.terms.smooth_functional import SmoothFunctional

__all__ = [
    "Bar",
    "Components",
    "Constant",
    "Functional",
    "Intercept",
    "Linear",
    "Polynomial",
    "Random",
    "RandomComponents",
    "RandomSmooth",
    "Smooth",
    "SmoothComponents",
    "SmoothFunctional",
    "Tensor",
    "TensorInteraction",
]

FACTORIES: Factories = {
    "1": Intercept,
    ":": Linear,
    "linear": Linear,
    "poly": Polynomial,
    "c": Constant,
    "s": smooth_or_random,
    "te": Tensor,
    "ti": TensorInteraction,
    "ff": Functional,
    "sff": SmoothFunctional,
    "ffpc": Components,
    "sffpc": SmoothComponents,
    "re": nested,
    "|": Bar,
    "pcre": RandomComponents,
}
