"""One face for scikit-sparse 0.4 and 0.5, whose calls differ."""

import copy
import functools
import importlib
import importlib.util
import sys
import time
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from famm_core import PluginError, extend
from famm_core.extend import Array, Matrix

_SMALL = 2000  # rows, up to which the mode makes no difference

INSTALL = 'install SuiteSparse (on Debian, libsuitesparse-dev), then famm\'s extra "cholmod"'
BY_SCIPY = ', by SciPy; the extra "cholmod" is quicker on a tuned BLAS'


def available() -> bool:
    """Tell whether scikit-sparse is installed, without importing it."""
    return sys.modules["sksparse"] is not None if "sksparse" in sys.modules else _is_on_path()


@functools.cache
def _is_on_path() -> bool:
    try:
        return importlib.util.find_spec("sksparse") is not None
    except ImportError:
        return False


class Cholesky:
    """The factor ``A[order][:, order] = LL'`` of any matrix with the pattern that was analysed.

    CHOLMOD is given SAS, with a diagonal near 1. Version 0.5 judges conditioning by the range of the
    pivots, so it would take covariates in very different units for a nearly singular matrix.
    """

    def __init__(self, module: Any, pattern: Matrix, mode: str = "supernodal") -> None:
        self._module, self._modern = module, hasattr(module, "cho_factor")
        self._log_terms, self._scales = np.empty(0), np.ones(pattern.shape[0])
        pattern = sparse.csc_matrix(pattern)
        self._factor = (
            module.CholeskyFactor(pattern, lower=True) if self._modern else module.analyze(pattern, mode)
        )

    def of(self, matrix: Matrix) -> "Cholesky":
        """Factorise `matrix`, leaving this analysis free for the next."""
        other, matrix = copy.copy(self), sparse.csc_matrix(matrix, dtype=float, copy=True)
        # Powers of two round nothing.
        other._scales = scales = np.ldexp(1.0, -(np.frexp(matrix.diagonal())[1] // 2))
        matrix.data *= scales[matrix.indices] * np.repeat(scales, np.diff(matrix.indptr))
        try:
            if self._modern:
                other._factor = self._factor.copy()
                other._factor.factorize(matrix)
            else:
                other._factor = self._factor.cholesky(matrix)
        except self._module.CholmodNotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        # Column by column, CHOLMOD computes LDL', and accepts a negative pivot.
        with np.errstate(invalid="ignore", divide="ignore"):
            scaled = other._factor.logdet() if self._modern else np.log(other._factor.D())
        other._log_terms = np.append(scaled, -2 * np.log(scales))
        if not np.isfinite(other._log_terms).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return other

    def solve(self, right: Array) -> Array:
        """Multiply by A⁻¹."""
        solve = self._factor.solve if self._modern else self._factor.solve_A
        scales = self._scales if right.ndim == 1 else self._scales[:, None]
        solved = solve(np.multiply(right, scales, order="F")).reshape(right.shape)
        return np.multiply(solved, scales, order="C")

    def log_determinant(self) -> float:
        """Give log|A|."""
        return float(self._log_terms.sum())

    def log_terms(self) -> Array:
        """Give the logarithms of the pivots of SAS, or only their sum, and then those of S⁻²."""
        return self._log_terms

    def lower(self) -> Matrix:
        """Give L in CSC form. Entries that happen to be zero may be left out."""
        lower = self._factor.get_factor(kind="LL", lower=True) if self._modern else self._factor.copy().L()
        lower = sparse.csc_array(lower)
        lower.data = lower.data / self._scales[self.order()][lower.indices]
        return lower

    def order(self) -> Array:
        """Give the fill-reducing permutation."""
        return np.array(self._factor.perm if self._modern else self._factor.P())


def analyse(pattern: Matrix) -> Cholesky:
    """Choose the permutation and the factor's structure for a symmetric pattern."""
    module = _checked_module()
    with one_thread():
        return Cholesky(module, pattern, _quicker_mode() if pattern.shape[0] > _SMALL else "supernodal")


def one_thread() -> AbstractContextManager[Any]:
    """Keep every pool to one thread. CHOLMOD brings two more, which spin while NumPy's works."""
    return extend.one_thread(_controller())


@functools.cache
def _controller() -> ThreadpoolController:
    _checked_module()
    return ThreadpoolController()


@functools.cache
def _quicker_mode() -> str:
    """Work by supernodes only on a tuned BLAS. On the reference BLAS, plain columns are quicker."""
    matrix, seconds = sparse.csc_matrix(np.eye(400) + 1), dict[str, float]()
    for mode in ("supernodal", "simplicial") * 3:
        analysis, start = Cholesky(_checked_module(), matrix, mode), time.perf_counter()
        analysis.of(matrix)
        seconds[mode] = min(time.perf_counter() - start, seconds.get(mode, np.inf))
    return "supernodal" if seconds["supernodal"] < 0.7 * seconds["simplicial"] else "simplicial"


@functools.cache
def _checked_module() -> Any:
    try:
        module = importlib.import_module("sksparse.cholmod")
        check(module)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise PluginError(f"scikit-sparse does not work here ({error}). To mend it, {INSTALL}.") from error
    return module


def check(module: Any) -> None:
    """Try every call on a tiny arrow matrix, which any fill-reducing order must permute."""
    matrix = np.array([[5.0, 1, 1, 1], [1, 2, 0, 0], [1, 0, 3, 0], [1, 0, 0, 4]])
    factor = Cholesky(module, matrix).of(matrix)
    lower, order = factor.lower().toarray(), factor.order()
    if not (
        np.allclose(lower @ lower.T, matrix[np.ix_(order, order)])
        and np.allclose(factor.solve(matrix), np.eye(4))
        and np.isclose(factor.log_determinant(), np.linalg.slogdet(matrix)[1])
    ):
        raise ValueError("it factorised a small matrix wrongly")
