"""Correlated coefficients, restated as independent ones so that a solver sees only diagonal penalties.

A level's coefficients are b = Tu, where u has independent penalties. The columns of u are ΦT, and
their statistics follow from those of Φ without a pass over the data.
"""

import itertools

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.protocols.statistics import Statistics, pair_name
from famm_core.protocols.sums import CurveSums, Sums
from famm_core.protocols.system import System


def independent_form(system: System) -> System:
    """Give the same problem in terms of u."""
    mixings = mixings_of(system)
    if not mixings:
        return system
    operators = tuple(attrs.evolve(each, mixing=None) for each in system.operators)
    return attrs.evolve(system, statistics=_mixed(system, mixings), smoothers=operators)


def mixings_of(system: System) -> dict[int, Array]:
    """Give T for each part that has correlated coefficients."""
    return {each.part: each._mixing for each in system.operators if each._mixing is not None}


def _mixed(system: System, mixings: dict[int, Array]) -> Statistics:
    statistics, parts = system.statistics, system.parts
    moments, explicit, response = dict(statistics.moments), dict(statistics.explicit), [*statistics.response]
    # T mixes covariates alike for every function of t, so one coefficient of each covariate shows how.
    firsts = {a: np.unique(parts[a].x_index, return_index=True)[1] for a in mixings}
    of_x = {a: mixing[np.ix_(firsts[a], firsts[a])] for a, mixing in mixings.items()}
    for b, a in itertools.combinations_with_replacement(range(len(parts)), 2):
        name = pair_name(a, b)
        moments[name] = _between(moments[name], of_x.get(a), of_x.get(b))
        if not isinstance(sums := explicit[name], CurveSums):
            explicit[name] = _between(sums, mixings.get(a), mixings.get(b))
        elif a in mixings:
            explicit[name] = attrs.evolve(sums, products=mixings[a].T @ sums.products)
    for a, mixing in mixings.items():
        response[a] = Sums(response[a].keys, response[a].values @ mixing)
    if (gaps := statistics.gaps) is not None:
        gaps = attrs.evolve(gaps, x=tuple(x @ of_x[a] if a in of_x else x for a, x in enumerate(gaps.x)))
    return attrs.evolve(statistics, moments=moments, explicit=explicit, response=tuple(response), gaps=gaps)


def _between(sums: Sums, left: Array | None, right: Array | None) -> Sums:
    values = sums.values if left is None else left.T @ sums.values
    return Sums(sums.keys, values if right is None else values @ right)
