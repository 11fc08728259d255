"""What a term may know of the model that it is bound for."""

import functools
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.design.chosen_sizes import ChosenMargin, ChosenSizes
from famm_core.design.given_smoothing import given_smoothing
from famm_core.design.spectra import tensor_factor
from famm_core.errors import ModelError
from famm_core.protocols.basis import Basis, BoundBasis
from famm_core.protocols.penalty import Penalty
from famm_core.protocols.term import Term
from famm_core.registry import Registry, parameters_of

Made = TypeVar("Made")

DEFAULT = "default"  # The name under which plugins offer the basis and the penalty used where none is named.


@attrs.frozen(eq=False)
class Context:
    """The registry, the model's defaults and its other terms.

    Attributes
    ----------
    registry : Registry
        The plugins.
    terms : sequence of Term
        All terms of the model.
    constant : bool
        The term is to be constant over t.
    centre : bool
        False where a term that is usually centred must stay whole, as when a number multiplies it.
    intercept_basis : Basis, mapping or None
        The fit's option of that name.
    estimate_open : bool
        A correlation parameter that the user left open is to be estimated, as under `autofit`.
    """

    registry: Registry
    terms: Sequence[Term]
    _grid: Array
    _t_basis: Any
    intercept_basis: Any
    _pilot: Callable[[], Curves]
    constant: bool = False
    centre: bool = True
    _bound_t_bases: dict[str, Any] = attrs.Factory(dict)
    _used: set[tuple[str, str]] = attrs.Factory(set)
    _sizes: ChosenSizes = attrs.Factory(ChosenSizes)
    estimate_open: bool = False

    def create(self, kind: str, name: str, /, **options: Any) -> Any:
        """Build a plugin from the registry, and note it in the plan."""
        made = self.registry.create(kind, name, **options)
        self._used.add((kind, name))
        return made

    def basis(self, given: Any = None, **defaults: Any) -> Basis:
        """Build a basis from what the user gave.

        Parameters
        ----------
        given : Basis, str, int, mapping or None
            A basis, its name, its size, or a mapping like ``{"bs": "ps", "k": 5}`` in which None means the default.
        **defaults
            For ``bs``, and for each option that the basis has with a default of the same type.
            Where the fit chooses sizes from the data, it may enlarge the default ``k``.

        Returns
        -------
        Basis
        """
        return self._basis(given, defaults, self._sizes.growth)

    def _basis(self, given: Any, defaults: dict[str, Any], growth: float = 1.0) -> Basis:
        options = basis_options(given)
        name = options.pop("bs", defaults.pop("bs", DEFAULT))
        if isinstance(name, Basis) and not isinstance(name, type):
            if options:
                raise ModelError(
                    f"A basis object cannot be given {', '.join(options)} too. Set them on the object."
                )
            return name
        if not isinstance(name, str):
            raise ModelError(
                f'{name!r:.60} is not a basis. Give one, or a mapping like {{"bs": "ps", "k": 5}}.'
            )
        own = parameters_of(self.registry.factory("basis", name))
        apt = {
            key: value
            for key, value in defaults.items()
            if key in own and type(own[key].default) is type(value)
        }
        if growth != 1 and "k" in own and isinstance(size := apt.get("k", own["k"].default), int):
            apt["k"] = round(size * growth)
        return self.create("basis", name, **(apt | options))

    def t_margin(self, given: Any = None, **defaults: Any) -> BoundBasis | None:
        """Bind a basis to the response's t.

        Parameters
        ----------
        given : Basis, str, int, mapping or None
            As for `basis`. Without it and without `defaults`, the model's ``t_basis``.
        **defaults
            As for `basis`.

        Returns
        -------
        BoundBasis or None
            None if the term is constant over t.
        """
        asked = self._t_basis if given is None and not defaults else given
        if isinstance(asked, Mapping) and "sp" in asked and not self.constant:
            return self._t_margin_with_sp(asked, defaults)
        if self.constant:
            if given is not None and not defaults:
                raise ModelError(
                    "A term that is constant over t cannot have a t_basis. Remove one of the two."
                )
            return None
        if given is None and not defaults:
            given = self._t_basis
        defaults, sizes, named = {"k": 5, "m": (2, 1)} | defaults, self._sizes, basis_options(given)
        if sizes.t is None:
            basis, span = self._basis(given, defaults), (self._grid[0], self._grid[-1])
            return self._once(
                _key(given, basis), lambda: tensor_factor(basis.bind(self._grid), span=span, local=True)
            )
        is_open = "k" not in named and isinstance(named.get("bs", ""), str)

        def chosen(size: int, orders: ChosenSizes) -> tuple[str, ChosenMargin]:
            own = named.get("k", size)
            m = {"m": orders.orders(own)} if isinstance(own, int) and own > 1 else {}
            basis = self._basis(given, defaults | {"k": size} | m)
            key = f"{_key(given, basis)} chosen {is_open}"
            return key, self._once(key, lambda: ChosenMargin.of(basis, self._grid, may_grow=is_open))

        if is_open and sizes.among is not None and "m" not in named:
            key, whole = chosen(sizes.among, ChosenSizes())
            smoothest = functools.partial(whole.smoothest, sizes.t, random=sizes.random)
            # A basis that has a size of its own stays whole.
            took_the_size = len(whole.bound.penalty) - sizes.among in (0, 2)
            if (
                took_the_size
                and (found := self._once(f"{key} {sizes.t} {sizes.random}", smoothest)) is not None
            ):
                return found
        key, own = chosen(sizes.t, sizes)
        return self._once(f"{key} {sizes.random}", functools.partial(own.alone, random=sizes.random))

    def _once(self, key: str, make: Callable[[], Made]) -> Made:
        """Make a t margin once, as terms that share one share its columns in the statistics."""
        if key not in self._bound_t_bases:
            self._bound_t_bases[key] = make()
        return self._bound_t_bases[key]

    def penalty(self, given: Any = None) -> Penalty:
        """Build a penalty from an object, its name, or None for the default."""
        if given is None or isinstance(given, str):
            return self.create("penalty", DEFAULT if given is None else given)
        if not isinstance(given, Penalty) or isinstance(given, type):
            raise ModelError(f"{given!r:.60} is not a penalty. Give one, or its name.")
        return given

    def _t_margin_with_sp(self, given: Mapping[str, Any], defaults: dict[str, Any]) -> BoundBasis:
        plain: Any = self.t_margin({key: value for key, value in given.items() if key != "sp"}, **defaults)
        (smoothing,) = given_smoothing(given["sp"], [], plain, self._grid) or [np.nan]
        if np.isnan(smoothing):
            return plain
        return self._bound_t_bases.setdefault(
            f"{id(plain)} {smoothing}", attrs.evolve(plain, smoothing=smoothing)
        )

    def pilot_residuals(self) -> Curves:
        """Fit the model without its random effects, and give the residuals of the training curves."""
        return self._pilot()


def _key(given: Any, basis: Basis) -> str:
    """Give a text that is the same for equal bases."""
    is_described = isinstance(given, Mapping | str | Integral | None) and "..." not in repr(basis)
    return repr(basis) if is_described else str(id(given))


def basis_options(given: Any) -> dict[str, Any]:
    """Restate a basis, its name or its size as a mapping, without the entries that are None."""
    if not isinstance(given, Mapping):
        given = {"k" if isinstance(given, Integral) and not isinstance(given, bool) else "bs": given}
    return {key: value for key, value in given.items() if value is not None}


def plugins_used(context: Context) -> set[tuple[str, str]]:
    """Give the kinds and names of the plugins built through `context`."""
    return context._used
