"""For each fixed term, plain sentences on where its effect is and how large, with the panels that show it."""

import contextlib
import functools
from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.errors import FammError
from famm_core.inference.advice import panel_warning
from famm_core.inference.answers import means
from famm_core.inference.answers.cells import levels_of, names_by_term
from famm_core.inference.answers.cluster_mass import ClusterTest
from famm_core.inference.answers.estimand import Estimand, FixedEffects, points_between
from famm_core.inference.answers.targets import Target, target_of
from famm_core.inference.answers.windows import Window, band_windows
from famm_core.plots.answers import MOST_PANELS, pair_panels, target_panels
from famm_core.plots.canvas import Panel
from famm_core.plots.report import comparisons
from famm_core.plots.report.comparisons import Comparison
from famm_core.plots.terms import term_panels
from famm_core.results.effects import BandOptions, coefficient_table
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_tail

LEVEL = 0.95
_MOST_REARRANGED = 5000  # subjects, beyond which the cluster test is slow
_MOST_SENTENCES, _MOST_WINDOWS, _MOST_PAIRS = 6, 4, 60


@attrs.frozen(eq=False)
class Finding:
    """What is said and shown of one term.

    `by_clusters` is the method of the cluster test, if that gave the windows.
    `of_curves` says that no panel is a surface.
    """

    term: str
    verdict: str
    sentences: list[str]
    panels: list[Panel]
    by_clusters: str = ""
    of_curves: bool = False


def p_text(p_value: float) -> str:
    """Write a p-value as a paper does."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}" if p_value < 0.1 else f"p = {p_value:.2f}"


def number(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, and without an exponent unless it is extreme."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-").replace(
        "-", "−"
    )


@attrs.frozen(eq=False, slots=False)
class Findings:
    """Words a fit's findings."""

    fit: Fitted

    @functools.cached_property
    def fixed(self) -> FixedEffects:
        """The fixed effects on the whole grid."""
        return FixedEffects(self.fit, points_between(self.fit, None))

    def of_term(self, term: str, p_value: float) -> Finding:
        """Describe a fixed term, given the p-value of its test."""
        clear = p_value < 1 - LEVEL
        verdict = f"{'evidence of an effect' if clear else 'no clear effect'} ({p_text(p_value)})"
        held = [text] if (text := comparisons.held_at(self.fit, term)) else []
        try:
            target = target_of(self.fixed, term, None, None)
        except FammError:  # It has a curve for each value of a covariate.
            panels = term_panels(self.fit, term, BandOptions(simultaneous=True))
            return Finding(term, verdict, [*held, self._of_surface(term)], panels)
        sentences, panels, by_clusters = self._within_cells(term) or self._of_target(term, target, clear)
        panels = [attrs.evolve(panel, warning=panel_warning(self.fit, term)) for panel in panels]
        if len(panels) > MOST_PANELS:
            note = f"the first {MOST_PANELS} of {len(panels)}"
            panels = [attrs.evolve(panel, note=f"{note}; {panel.note}") for panel in panels[:MOST_PANELS]]
        return Finding(term, verdict, held + sentences, panels, by_clusters, of_curves=True)

    def time(self, t: float) -> str:
        """Write a point of t to a fiftieth of its range or better."""
        decimals = int(np.ceil(-np.log10(np.ptp(self.fit.grid) / 50)))
        return f"{round(t, decimals) + 0.0:.{max(decimals, 0)}f}".replace("-", "−")

    def _of_surface(self, term: str) -> str:
        table = coefficient_table(self.fit, term, {}, BandOptions(simultaneous=True))
        clear = table[table["lower"] * table["upper"] > 0]
        rows = clear if len(clear) else table
        top = rows.loc[rows["estimate"].abs().idxmax()].dropna()
        place = ", ".join(
            f"{self.fit.t_name if name == 't' else name} = {value if isinstance(value, str) else number(value)}"
            for name, value in top.drop(["estimate", "se", "lower", "upper"]).items()
        )
        centred = any(each.block.centred for each in self.fit.placements_of(term))
        size = f"{number(top['estimate'])} ({number(top['lower'])} to {number(top['upper'])}) at {place}"
        subject = "This effect" + ", measured from its average over the data," * centred
        if not len(clear):
            return f"{subject} is not clearly different from zero at any one place. Its largest estimate is {size}."
        return (
            f"{subject} is clearly different from zero on {max(len(clear) / len(table), 0.01):.0%} of its picture "
            f"below. There its largest estimate is {size}."
        )

    def _of_target(self, term: str, target: Target, clear: bool) -> tuple[list[str], list[Panel], str]:
        curves = target.curves
        said = [comparisons.of_curve(self.fit, term, curve.tags) for curve in curves]
        if not any(self.fit.design.t_bases[each.t_basis] for each in self.fit.placements_of(term)):
            return self._numbers(said, curves), term_panels(self.fit, term, BandOptions()), ""
        windows, by_clusters = [band_windows(curve, LEVEL, len(curves)) for curve in curves], ""
        if (
            clear
            and not any(windows)
            and (self.fit.covariance.clusters or self.fit.plan.curves) <= _MOST_REARRANGED
        ):
            with contextlib.suppress(FammError):
                test = ClusterTest.of(curves)
                windows = test.windows(LEVEL)
                by_clusters = test.method * any(windows)
        sentences = self._sentences(said, curves, windows, "from about" if by_clusters else "from")
        if by_clusters:
            sentences.append(
                "There is an effect in that stretch as a whole (cluster test), but the data are too few to prove "
                "it at any one point, so its start and end are only rough."
            )
        elif not any(windows):
            sentences.append(
                "The curve as a whole shows an effect, but the data are too few to prove where."
                if clear
                else "That does not show that there is no effect: any curve within the band is plausible."
            )
        return sentences, target_panels(target, windows, LEVEL, by_band=not by_clusters), by_clusters

    def _within_cells(self, term: str) -> tuple[list[str], list[Panel], str] | None:
        """Tell an interaction of factors by the differences of one of them at each level of the others."""
        fit, names = self.fit, names_by_term(self.fit)[term]
        if fit.data is None or len(names) < 2 or not comparisons.is_product(fit, term):
            return None
        counts = {name: len(levels_of(fit, name) or ()) for name in names}
        factor = min(counts, key=lambda name: counts[name])
        if not 0 < np.prod(list(counts.values())) * (counts[factor] - 1) / 2 <= _MOST_PAIRS:
            return None
        try:
            cells = means.cell_means(self.fixed, [*(name for name in names if name != factor), factor], None)
            curves = means.differences(cells, factor, unlink=False)
        except FammError:
            return None
        said = [comparisons.of_pair(fit, factor, curve.tags) for curve in curves]
        others = " and ".join(name for name in names if name != factor)
        sentences = [f"This tests whether the effect of {factor} depends on {others}. Level by level:"]
        if absent := int(np.prod(list(counts.values()))) - len(cells):
            sentences.append(f"{absent} of the combinations have no curves, and cannot be compared.")
        if len(self.fixed.t) == 1:
            return sentences + self._numbers(said, curves), term_panels(fit, term, BandOptions()), ""
        sentences += self._sentences(
            said, curves, [band_windows(c, LEVEL, len(curves)) for c in curves], "from"
        )
        return sentences, pair_panels(curves, LEVEL, simultaneous=True, unlink=False), ""

    def _sentences(
        self,
        said: Sequence[Comparison],
        curves: Sequence[Estimand],
        windows: Sequence[list[Window]],
        start: str,
    ) -> list[str]:
        if len(curves) <= _MOST_SENTENCES:
            return [
                self._sentence(*each, start, len(curves)) for each in zip(said, curves, windows, strict=True)
            ]
        found = [k for k, own in enumerate(windows) if own]
        chosen = sorted(
            sorted(found, key=lambda k: min(each.p_value for each in windows[k]))[: _MOST_SENTENCES // 2]
        )
        verb = "show" if len(found) > 1 else "shows"
        count = f"Of {len(curves)} comparisons, {len(found) or 'none'} {verb} a clear difference"
        lead = count + (f"; these {len(chosen)} are the clearest." if len(chosen) < len(found) else ".")
        return [lead, *(self._sentence(said[k], curves[k], windows[k], start, len(curves)) for k in chosen)]

    def _sentence(
        self, said: Comparison, curve: Estimand, windows: list[Window], start: str, among: int
    ) -> str:
        name = self.fit.t_name
        if not windows:
            top = int(np.argmax(np.abs(curve.estimate)))
            half_width = (curve.multiple(LEVEL, simultaneous=True, among=among) * curve.se)[top]
            ends = " to ".join(number(curve.estimate[top] + sign * half_width) for sign in (-1, 1))
            return self._joined(
                said,
                f"is nowhere clearly {' or '.join(sorted(said.directions))}. The estimate is largest at {name} = "
                f"{self.time(curve.t[top])}: {number(curve.estimate[top])}, where the band runs from {ends}",
            )
        shown = sorted(windows, key=lambda each: -abs(each.peak) * (each.end - each.start))[:_MOST_WINDOWS]
        parts = [
            f"{said.directions[each.peak < 0]} {start} {name} = {self.time(each.start)} to {self.time(each.end)} "
            f"(by up to {number(abs(each.peak))}, at {self.time(each.peak_t)}; {p_text(each.p_value)})"
            for each in sorted(shown, key=lambda each: each.start)
        ]
        if more := len(windows) - len(shown):
            parts.append(f"differs in {more} smaller window{'s' * (more > 1)}")
        return self._joined(said, f"is {', and '.join(parts)}")

    def _numbers(self, said: Sequence[Comparison], curves: Sequence[Estimand]) -> list[str]:
        """Describe effects that are the same at every t."""
        sentences = []
        for words, curve in list(zip(said, curves, strict=True))[: 2 * _MOST_SENTENCES]:
            size, p_value = curve.estimate[0], float(two_sided_tail(curve.t_values, curve.freedom)[0])
            half_width = curve.multiple(LEVEL, simultaneous=False)[0] * curve.se[0]
            ends = " to ".join(number(abs(size) + sign * half_width) for sign in (-1, 1))
            text = f"is estimated to be {words.directions[int(size < 0)]} by {number(abs(size))}"
            sentences.append(self._joined(words, f"{text} (95% interval {ends}; {p_text(p_value)})"))
        return sentences + [f"{len(curves) - len(sentences)} more are drawn below."] * (
            len(curves) > len(sentences)
        )

    @staticmethod
    def _joined(said: Comparison, predicate: str) -> str:
        if said.opening:
            return f"{said.opening}, {said.subject} {predicate}."
        return f"{said.subject[0].upper()}{said.subject[1:]} {predicate}."
