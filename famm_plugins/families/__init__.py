"""The built-in families."""

from famm_core.extend import Factories
from famm_plugins.families.counts import NegativeBinomial, Poisson
from famm_plugins.families.gaussian import Gaussian, ScaledT
from famm_plugins.families.heteroscedastic import Heteroscedastic
from famm_plugins.families.positive import Gamma, Tweedie
from famm_plugins.families.proportions import Beta, Binomial

__all__ = [
    "Beta",
    "Binomial",
    "Gamma",
    "Gaussian",
    "Heteroscedastic",
    "NegativeBinomial",
    "Poisson",
    "ScaledT",
    "Tweedie",
]

FACTORIES: Factories = {
    "gaussian": Gaussian,
    "heteroscedastic": Heteroscedastic,
    "scaled_t": ScaledT,
    "binomial": Binomial,
    "beta": Beta,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "tweedie": Tweedie,
    # As R and mgcv spell them.
    "Gamma": Gamma,
    "Tweedie": Tweedie,
    "betar": Beta,
    "nb": NegativeBinomial,
    "negbin": NegativeBinomial,
    "scat": ScaledT,
    "tw": Tweedie,
}
