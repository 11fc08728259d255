"""The units in which the built-in solvers estimate their costs."""

FLOAT_BYTES = 8

_EVALUATIONS = 10
_OPERATIONS_PER_SECOND = 1e10
_OVERHEAD_SECONDS = 1e-3


def seconds_for(operations: float) -> float:
    """Turn the floating-point operations of one evaluation of REML into the seconds of a fit."""
    return _EVALUATIONS * (_OVERHEAD_SECONDS + operations / _OPERATIONS_PER_SECOND)
