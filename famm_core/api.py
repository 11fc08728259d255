"""The two entry points: `plan` and `fit`."""

from typing import Any

import attrs

from famm_core.errors import collect_warnings
from famm_core.fitting.driver import pose
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.covariance import with_requested_covariance
from famm_core.model import Model
from famm_core.planning.options import Options
from famm_core.planning.problem import Problem, read_inputs, usable_curves
from famm_core.progress import showing_progress
from famm_core.reading.ingest import Dataset
from famm_core.results.plan import Plan
from famm_core.results.solving import fit_problem


def fit(
    formula: Any,
    data: Any,
    *,
    grid: Any = None,
    t_basis: Any = None,
    intercept_basis: Any = None,
    family: Any = "gaussian",
    weights: Any = None,
    offset: Any = None,
    method: str = "REML",
    solver: Any = "auto",
    cov: str = "bayes",
    cluster: Any = None,
    rho: float | str | None = None,
    **more: Any,
) -> Model:
    """Fit a functional additive mixed model.

    Parameters
    ----------
    formula : str or list of Term
        Such as ``"Y ~ u + ff(X) + re(g)"``. A list needs `response`, and holds its own intercept.
    data : mapping or DataFrame
        A functional variable is a `Curves`, an n x T array with NaN for missing points, or numbered
        columns. Curves that lack the response or a covariate are left out, with a warning.
    grid : array_like or str, optional
        The response's t; by default its own, or 1 to T.
    t_basis, intercept_basis : Basis or mapping, optional
        The terms' t margin and the intercept's basis; ``{"bs": "ps", "k": 5, "m": (2, 1)}``, and
        the same with ``k=20``.
    family : str or Family, optional
        The response's distribution.
    weights, offset : array_like or str, optional
        One value for each curve, each t or each point. Points of weight zero do not count.
    method : {"REML", "GCV"}, optional
        The criterion for the smoothing parameters.
    solver : str or Solver, optional
        By default the quickest that fits in memory.
    cov : {"bayes", "corrected", "cluster", "cl2"}, optional
        Bayesian errors; the same, corrected for the uncertainty of the smoothing parameters;
        cluster-robust errors; or those with the small-sample correction CL2.
    cluster : str or array_like, optional
        The clusters of robust errors; each curve by default.
    rho : float or "estimate", optional
        The AR(1) correlation of residuals at neighbouring points.
    **more
        The other parameters below.

    Other Parameters
    ----------------
    response : str
        The response of a list of terms.
    noise : str, mapping, Noise or list of them
        How Gaussian residuals vary and correlate along t, such as ``["smooth_variance", "ar1"]``.
    select : bool
        Penalise the null space of each term but the intercept too, so that whole terms can vanish.
    sp : array_like or mapping
        Fixed smoothing parameters, in the order or by the names of `Model.sp`; None estimates one.
    start : Model, array_like or mapping
        An earlier fit, or smoothing parameters, to start from.
    max_iterations : int
        The most steps of an optimiser; 200.
    memory_limit : float
        The bytes that a solver may use; by default 80% of the machine's.
    progress : bool
        Whether long fits show a progress bar; by default in a terminal or a notebook.
    registry : Registry
        The plugins; by default those installed or registered.

    Returns
    -------
    Model

    Examples
    --------
    >>> import famm_core as famm
    >>> study = famm.simulate(scenario=2, seed=1)
    >>> famm.fit("Y ~ ff(X1) + re(g)", study.data).plan.solver
    'blocked'
    """
    named = {"grid": grid, "t_basis": t_basis, "intercept_basis": intercept_basis, "family": family}
    named |= {"weights": weights, "offset": offset, "method": method, "solver": solver}
    options = Options.of(named | {"cov": cov, "cluster": cluster, "rho": rho} | more)
    with showing_progress(options.progress):
        fitted = with_requested_covariance(fit_problem(_pose(formula, data, options)))
    return Model(
        attrs.evolve(
            fitted,
            t_name=grid if isinstance(grid, str) else data.t_name if isinstance(data, Dataset) else "t",
        )
    )


def plan(formula: Any, data: Any, **options: Any) -> Plan:
    """Work out a fit's terms, sizes and solver without fitting it.

    Parameters
    ----------
    formula, data, **options
        As for `fit`.

    Returns
    -------
    Plan
    """
    checked = Options.of(options)
    with showing_progress(checked.progress):
        return Plan._of(_pose(formula, data, checked))


def _pose(formula: Any, data: Any, options: Options) -> Problem:
    with collect_warnings() as warnings, blas_threads_for(0):
        options = options.aligned_with(data)
        resolved, table = read_inputs(formula, data, options)
        training = usable_curves(resolved, table, options)
        return pose(resolved, options, training, tuple(map(str, warnings)))
