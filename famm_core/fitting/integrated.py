"""The fixed effects of a family's fit with the random effects integrated out, and not maximised over.

Fisher scoring finds the joint mode of both. The Laplace approximation of the fixed effects' likelihood also
holds log|D|, for the random effects' block D of H, which moves with θ through the weights. Without it, levels
with few binary points or small counts shrink the fixed effects, however many levels there are.

With g = ∂log|D|/∂θ, one Newton step moves θ by −φJJ'g/2, where JJ' = H⁻¹ − D⁻¹ is the share of the
covariance that the fixed effects own. The random effects then stay at their modes, given the fixed ones.
"""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import table_of
from famm_core.fitting.fixed_inverse import fixed_precision_root
from famm_core.fitting.laplace import determinant_slope, leveraged
from famm_core.fitting.reweighting import Reweighted
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem


def integrated(problem: Problem, solution: Solution) -> Solution:
    """Take the step for a scalar response, as lme4 does. Curves keep the joint mode, as in pffr."""
    fixed, *random = problem.design.parts
    if not (fixed.width and random and table_of(problem.training.frame).scalar_response):
        return solution
    return attrs.evolve(solution, coefficients=solution.coefficients + _step(problem, solution))


def _step(problem: Problem, solution: Solution) -> Array:
    factorisation, theta, training = solution.factorisation, solution.coefficients, problem.training
    root = fixed_precision_root(factorisation)

    def owned(part: int, levels: Array) -> Array:
        return factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels)) @ root

    def given_fixed(a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        blocks = factorisation.inverse_blocks(a, levels_a, b, levels_b)
        return blocks - owned(a, levels_a) @ owned(b, levels_b).transpose(0, 2, 1) if a and b else 0 * blocks

    working = Reweighted(solution.family, training.weights, training.offset, theta, theta)
    batches = leveraged(problem, working, given_fixed, theta)
    slope = np.sum([determinant_slope(solution.family, each) for each in batches], axis=0)
    pull = np.zeros((len(theta), 1))
    pull[: len(root)] = root @ (root.T @ factorisation.solve(slope[:, None])[: len(root)])
    return -solution.scale / 2 * factorisation.solve(pull)[:, 0]
