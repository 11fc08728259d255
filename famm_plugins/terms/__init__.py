"""The built-in terms. All that a formula can say, a list of these objects can."""

from typing import TYPE_CHECKING

from famm_core.extend import DeferredFactories, Factories, deferred_names

if TYPE_CHECKING:
    from famm_plugins.terms.bars import Bar
    from famm_plugins.terms.components import Components, SmoothComponents
    from famm_plugins.terms.functional import Functional
    from famm_plugins.terms.intercept import Constant, Intercept
    from famm_plugins.terms.linear import Linear
    from famm_plugins.terms.polynomial import Polynomial
    from famm_plugins.terms.random import Random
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

_HOMES = {
    "Bar": "bars",
    "Components": "components",
    "Constant": "intercept",
    "Functional": "functional",
    "Intercept": "intercept",
    "Linear": "linear",
    "Polynomial": "polynomial",
    "Random": "random",
    "RandomComponents": "random_components",
    "RandomSmooth": "random_smooth",
    "Smooth": "smooth",
    "SmoothComponents": "components",
    "SmoothFunctional": "smooth_functional",
    "Tensor": "smooth",
    "TensorInteraction": "smooth",
    "nested": "random",
    "smooth_or_random": "pffr_spellings",
}
__getattr__, __dir__ = deferred_names(__name__, _HOMES)

_NAMES = {
    "1": "Intercept",
    ":": "Linear",
    "linear": "Linear",
    "poly": "Polynomial",
    "c": "Constant",
    "s": "smooth_or_random",
    "te": "Tensor",
    "ti": "TensorInteraction",
    "ff": "Functional",
    "sff": "SmoothFunctional",
    "ffpc": "Components",
    "sffpc": "SmoothComponents",
    "re": "nested",
    "|": "Bar",
    "pcre": "RandomComponents",
}
FACTORIES: Factories = DeferredFactories(__name__, _NAMES)
