"""The entry points: `autofit`, `fit` and `plan`."""

from typing import Any

from famm_core.design.context import basis_options
from famm_core.errors import collect_warnings
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.as_asked import fit_as_asked, pose_as_asked
from famm_core.model import Model
from famm_core.planning.options import Options, is_auto
from famm_core.planning.problem import Problem, read_inputs, usable_curves
from famm_core.progress import showing_progress
from famm_core.results.plan import Plan
from famm_core.results.provenance import AUTOFIT, with_provenance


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
    """Fit a functional additive mixed model exactly as it is given, with the defaults of pffr.

    Those are small bases and white noise, which real curves seldom satisfy; see `autofit`.

    Parameters
    ----------
    formula : str or list of Term
        Such as ``"Y ~ u + ff(X) + re(g)"``. A list needs `response`, and holds its own intercept.
    data : mapping or DataFrame
        A functional variable is a `Curves`, an n x T array with NaN for missing points, or numbered
        columns. Curves that lack the response or a covariate are left out, with a warning.
    grid : array_like or str, optional
        The response's t; by default its own, or 1 to T.
    t_basis, intercept_basis : Basis, mapping, int or "auto", optional
        The terms' t margin and the intercept's basis; ``{"bs": "ps", "k": 5, "m": (2, 1)}``, and
        the same with ``k=20``. A number is the size k. With "auto", or ``k="auto"``, the data
        decide it; the intercept follows a `t_basis` of "auto" unless it is given.
    family : str or Family, optional
        The response's distribution.
    weights, offset : array_like or str, optional
        One value for each curve, each t or each point. Points of weight zero do not count.
    method : {"REML", "ML", "GCV", "robust"}, optional
        The criterion for the smoothing parameters. "robust" smooths the fixed effects lightly, by an
        estimate of their error that holds under any dependence within clusters.
    solver : str or Solver, optional
        By default the quickest that fits in memory.
    cov : {"bayes", "cr2", "corrected", "cluster", "cl2"}, optional
        Bayesian errors; those for the population, with Satterthwaite's degrees of freedom and uncentred
        random effects; Bayesian ones corrected for the uncertainty of the smoothing parameters;
        cluster-robust errors; or those with the small-sample correction CL2.
    cluster : str or array_like, optional
        The clusters of robust errors; each curve by default, but for "cr2" the outermost grouping.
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
    covariate_basis : {"default", "auto"}
        With "auto", the data decide the size of each covariate margin that has no ``k`` of its own.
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
    named |= {"cov": cov, "cluster": cluster, "rho": rho} | more
    options = Options.of(named)
    with showing_progress(options.progress):
        fitted = fit_as_asked(_pose(formula, data, options))
    return Model(with_provenance(fitted, formula, data, named))


def autofit(formula: Any, data: Any, **options: Any) -> Model:
    """Fit a model whose bands and tests are for the population, with nothing to tune.

    The data decide the size of each basis, the smoothing allows for any dependence along t and
    within groups, and the errors rest on the outermost grouping of the formula. This is `fit` with
    ``t_basis="auto"``, ``intercept_basis="auto"``, ``covariate_basis="auto"``, ``method="robust"``
    and ``cov="cr2"``. The summary says what was chosen.

    Parameters
    ----------
    formula, data, **options
        As for `fit`. Whatever they fix stays fixed; a basis that is given without a size gets one.

    Returns
    -------
    Model

    Examples
    --------
    >>> import famm_core as famm
    >>> from famm_core.datasets import simulated_trials
    >>> model = famm.autofit("Y ~ cue + re(subject)", simulated_trials())
    >>> model.test("cue").p_value < 0.001
    True
    """
    bases = {name: _with_open_size(options.get(name)) for name in ("t_basis", "intercept_basis")}
    return fit(formula, data, **AUTOFIT | options | bases)


def _with_open_size(basis: Any) -> Any:
    if basis is None or is_auto(basis):
        return "auto" if basis is None else basis
    given = basis_options(basis)
    return given | {"k": "auto"} if "k" not in given and isinstance(given.get("bs", ""), str) else basis


def plan(formula: Any, data: Any, **options: Any) -> Plan:
    """Work out a fit's terms, sizes and solver without fitting it.

    Sizes that are "auto" take a small fit to choose.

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
        return pose_as_asked(resolved, options, training, tuple(map(str, warnings)))
