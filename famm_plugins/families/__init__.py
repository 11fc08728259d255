"""The built-in families."""

from typing import TYPE_CHECKING

from famm_core.extend import DeferredFactories, Factories, deferred_names

if TYPE_CHECKING:
    from famm_plugins.families.counts import NegativeBinomial, Poisson
    from famm_plugins.families.gaussian import Gaussian, ScaledT
    from famm_plugins.families.heteroscedastic import Heteroscedastic
    from famm_plugins.families.positive import Gamma, Tweedie
    from famm_plugins.families.proportions import Beta, Binomial
    from famm_plugins.families.quasi import QuasiBinomial, QuasiPoisson

__all__ = [
    "Beta",
    "Binomial",
    "Gamma",
    "Gaussian",
    "Heteroscedastic",
    "NegativeBinomial",
    "Poisson",
    "QuasiBinomial",
    "QuasiPoisson",
    "ScaledT",
    "Tweedie",
]

_HOMES = {
    "Beta": "proportions",
    "Binomial": "proportions",
    "Gamma": "positive",
    "Gaussian": "gaussian",
    "Heteroscedastic": "heteroscedastic",
    "NegativeBinomial": "counts",
    "Poisson": "counts",
    "QuasiBinomial": "quasi",
    "QuasiPoisson": "quasi",
    "ScaledT": "gaussian",
    "Tweedie": "positive",
}
__getattr__, __dir__ = deferred_names(__name__, _HOMES)

_NAMES = {
    "gaussian": "Gaussian",
    "heteroscedastic": "Heteroscedastic",
    "scaled_t": "ScaledT",
    "binomial": "Binomial",
    "beta": "Beta",
    "poisson": "Poisson",
    "negative_binomial": "NegativeBinomial",
    "gamma": "Gamma",
    "tweedie": "Tweedie",
    "quasipoisson": "QuasiPoisson",
    "quasibinomial": "QuasiBinomial",
    # As R and mgcv spell them.
    "Gamma": "Gamma",
    "Tweedie": "Tweedie",
    "betar": "Beta",
    "nb": "NegativeBinomial",
    "negbin": "NegativeBinomial",
    "scat": "ScaledT",
    "tw": "Tweedie",
}
FACTORIES: Factories = DeferredFactories(__name__, _NAMES)
