"""How much the model overrates what curves say about the parameters of their levels' precision.

It takes each function of t for an independent sample of the levels, but real curves vary in a few shapes that
mix those functions. Let C hold the products of their whitened coefficients, and w the diagonal that the model
expects. The score's variance then goes with Σ C_jk², and the information with Σ w_j C_jj.
"""

from collections.abc import Sequence

import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Design, Placement
from famm_core.protocols.solver import Factorisation


def design_effect(design: Design, placements: Sequence[Placement], factorisation: Factorisation) -> float:
    """Give the factor, at least 1, on the variance of the parameters that these `placements` share."""
    pieces = [_whitened(design, each, factorisation) for each in placements]
    whitened, expected = map(np.hstack, zip(*pieces, strict=True))
    products = whitened.T @ (placements[0].precision @ whitened)
    own = np.diag(products)
    if not own @ expected > 0:
        return 1.0
    by_chance = (own.sum() ** 2 - own @ own) / len(whitened)
    information = own @ expected * own.sum() / expected.sum()
    return max(float((np.sum(products**2) - by_chance) / information), 1.0)


def _whitened(design: Design, placement: Placement, factorisation: Factorisation) -> tuple[Array, Array]:
    """Give the coefficients times the root of their precision's λ, and w up to a factor."""
    part, own, smoothing = design.parts[placement.part], placement.coefficients, factorisation.smoothing

    def penalised(right: Array) -> Array:
        return part.by_level(factorisation.system.penalty_times(smoothing, right))[:, own]

    span = design.penalty_spans()[design.placements.index(placement)]
    theta = part.by_level(factorisation.coefficients)[:, own]
    whitened = theta * np.sqrt(np.tile(smoothing[span] @ placement.coupling, placement.weights.shape[1]))
    # Random signs give each function's degrees of freedom, of which the precision has its share of the penalty.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], part.levels)
    probes = np.zeros((design.size, placement.width))
    part.by_level(probes)[:, own] = signs[:, None, None] * np.eye(placement.width)
    freedoms = part.levels - np.einsum("m,mjj->j", signs, penalised(factorisation.solve(probes)))
    whole = np.sum(theta * penalised(factorisation.coefficients[:, None])[..., 0], axis=0)
    shares = np.sum(whitened * (placement.precision @ whitened), axis=0) / whole.clip(1e-300)
    return whitened, freedoms.clip(0) * shares.clip(0, 1)
