"""The built-in penalties."""

from functools import partial

from famm_core.extend import Factories
from famm_plugins.penalties.kronecker import KroneckerProduct, KroneckerSum, Separable

__all__ = ["KroneckerProduct", "KroneckerSum", "Separable"]

FACTORIES: Factories = {
    "default": KroneckerSum,
    "sum": KroneckerSum,
    "product": KroneckerProduct,
    "separable": Separable,
    "shrinkage": partial(KroneckerSum, shrinkage=0.1),
    "product_shrinkage": partial(KroneckerProduct, shrinkage=0.1),
}
