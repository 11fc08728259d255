"""Studies whose sources of variation have known components."""

import numpy as np

import famm_core as famm

NOISE = 0.3
# For each source, its eigenvalues and the frequencies of its eigenfunctions √2 sin(πft).
SOURCES = {
    "g": ([2, 0.5], [1, 4]),
    "h": ([1, 0.4], [3, 1]),
    "slope": ([0.8], [2]),
    "residual": ([1, 0.3], [2, 3]),
}
FORMULAS = {
    "one way": "Y ~ x + u + re(g)",
    "nested": "Y ~ x + u + re(g) + re(h)",
    "crossed": "Y ~ x + u + re(g) + re(h)",
    "slopes": "Y ~ x + u + re(g) + re(g, x)",
    "gaps": "Y ~ x + u + re(g)",
    "irregular": "Y ~ x + u + re(g)",
    "concurrent": "Y ~ x + u + X + (X || g)",
    "AR(1) levels": 'Y ~ x + u + re(g, correlation="ar1", rho=0.9)',
    "counts": "Y ~ x + u + re(g)",
    "binary": "Y ~ x + u + re(g)",
}
# On the link scale the groups' curves are this multiple of those above, and no curve has one of its own.
FAMILIES, ON_LINK_SCALE = {"counts": "poisson", "binary": "binomial"}, 0.5


def eigenfunctions(source, t):
    return np.sqrt(2) * np.sin(np.pi * np.multiply.outer(t, SOURCES[source][1]))


def variance(source, t):
    return eigenfunctions(source, t) ** 2 @ SOURCES[source][0] + NOISE**2 * (source == "residual")


def study(design, seed, groups=60, points=25):
    """Give the data, and the scores of each source, for unbalanced groups with x within them and u between."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), rng.integers(3, 10, groups))
    n = len(g)
    h = 2 * g + rng.integers(2, size=n) if design == "nested" else rng.integers(groups, size=n)
    x, u = rng.normal(size=n), rng.normal(size=groups)[g]
    t = np.sort(rng.random((n, 8)), axis=1) if design == "irregular" else np.linspace(0, 1, points)[None]
    loadings = {"g": (g, 1), "residual": (np.arange(n), 1)}
    loadings |= {"nested": {"h": (h, 1)}, "crossed": {"h": (h, 1)}, "slopes": {"slope": (g, x[:, None])}}.get(
        design, {}
    )
    y = np.cos(3 * t) + x[:, None] * t + u[:, None] * t**2
    if design in FAMILIES:
        del loadings["residual"]
    else:
        y += NOISE * rng.normal(size=y.shape)
    data, scores = {"x": x, "u": u, "g": g, "h": h}, {}
    if design == "concurrent":
        # Its mean square is 1 at every t.
        data["X"] = 0.6 + 0.8 * np.sqrt(2) * np.cos(5 * t + rng.uniform(0, 2 * np.pi, (n, 1)))
        loadings["slope"] = g, data["X"]
    for source, (levels, factor) in loadings.items():
        values = SOURCES[source][0]
        scores[source] = own = rng.normal(size=(levels.max() + 1, len(values))) * np.sqrt(values)
        for k in range(1, groups) if (design, source) == ("AR(1) levels", "g") else ():
            own[k] = 0.9 * own[k - 1] + np.sqrt(1 - 0.9**2) * own[k]
        y += factor * np.sum(eigenfunctions(source, t) * own[levels, None], axis=2)
    if design in FAMILIES:
        eta = ON_LINK_SCALE * y
        y = rng.poisson(np.exp(1 + eta)) if design == "counts" else rng.binomial(1, 1 / (1 + np.exp(-eta)))
    if design == "gaps":
        start = rng.uniform(-0.3, 1, (n, 1))
        y[((t > start) & (t < start + 0.25)) | (rng.random(y.shape) < 0.05)] = np.nan
    curves = (
        famm.Curves.from_long(np.arange(n).repeat(t.shape[1]), t.ravel(), y.ravel())
        if design == "irregular"
        else famm.Curves(y, t[0])
    )
    return data | {"Y": curves}, scores


def label(source, design=""):
    if design == "concurrent" and source != "residual":
        return f"(X || g) [{'X' if source == 'slope' else 'Intercept'}]"
    return {"slope": "re(g, x)", "residual": "residual"}.get(source, f"re({source})")


def recovery(design, seeds, fit=famm.fit, *, paired=False, **sizes):
    """Give for each source the runs' eigenvalues over the true ones, and their eigenfunctions and variances.

    If `paired`, the luck of each run's own scores is taken out, which leaves the expectation as it is.
    """
    t, found = np.linspace(0.02, 0.98, 25), {}
    for seed in seeds:
        data, scores = study(design, seed, **sizes)
        model = fit(FORMULAS[design], data, family=FAMILIES.get(design, "gaussian"))
        table, unit = model.variance(t), ON_LINK_SCALE**2 if design in FAMILIES else 1
        for source in scores:
            own, truth = model.components(label(source, design), grid=t), eigenfunctions(source, t)
            functions = own.eigenfunctions.to_numpy()[:, : truth.shape[1]]
            ratios = own.eigenvalues.to_numpy()[: truth.shape[1]] / SOURCES[source][0] / unit
            errors = functions * np.sign(np.sum(functions * truth, axis=0)) - truth
            estimate = table.loc[table["source"] == own.source, "variance"].to_numpy() / unit
            luck = paired * (np.mean(scores[source] ** 2, axis=0) - SOURCES[source][0])
            whole = (estimate - truth**2 @ luck).mean() / variance(source, t).mean()
            found.setdefault(source, []).append((ratios - luck / SOURCES[source][0], errors, whole))
    return {source: [np.array(each) for each in zip(*runs, strict=True)] for source, runs in found.items()}
