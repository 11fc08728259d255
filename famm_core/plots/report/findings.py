"""For each fixed term, plain sentences on where its effect is and how large, with the panels that show it."""

import contextlib
import functools
import itertools
import math

import attrs
import numpy as np

from famm_core.errors import FammError, listing
from famm_core.inference.advice import panel_warning
from famm_core.inference.answers import means
from famm_core.inference.answers.anova import averaged_test, joint_test
from famm_core.inference.answers.cells import (
    EmptyCellError,
    described,
    empty_cells,
    levels_of,
    names_by_term,
    required_levels,
)
from famm_core.inference.answers.cluster_mass import ClusterTest
from famm_core.inference.answers.estimand import Estimand, FixedEffects, mean_weights, points_between
from famm_core.inference.answers.interactions import Held, is_product, marginal_target
from famm_core.inference.answers.rates import changes_along_t
from famm_core.inference.answers.targets import Target, effects_along, references, target_of
from famm_core.inference.answers.windows import band_windows
from famm_core.plots.answers import MOST_PANELS, pair_panels, target_panels
from famm_core.plots.canvas import Panel
from famm_core.plots.gaps import with_gaps
from famm_core.plots.report import comparisons, sentences
from famm_core.plots.report.sentences import LEVEL, number, verdict
from famm_core.plots.terms import term_panels
from famm_core.protocols.term import CurveMargin
from famm_core.results.effects import BandOptions, coefficient_table
from famm_core.results.fitted import Fitted

_MOST_REARRANGED = 5000  # subjects, beyond which the cluster test is slow
_MOST_PAIRS = 60
_ONLY_AS_A_WHOLE = (
    "There is an effect in that stretch as a whole (cluster test). Its start and end are only rough: with a whole "
    "curve to search, the data are too few to prove it at any one point."
)
_NOT_WHERE = "The curve as a whole shows an effect, but the data are too few to prove where."
_NOT_NONE = "That does not show that there is no effect: any curve within the band is plausible."


@attrs.frozen(eq=False)
class Finding:
    """What is said and shown of one term.

    `by_clusters` is the method of the cluster test, if that gave the windows.
    `of_curves` says that no panel is a surface.
    """

    term: str
    heading: str
    sentences: list[str]
    panels: list[Panel]
    by_clusters: str = ""
    of_curves: bool = False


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
        held, target, place = Held.of(self.fit, term), None, ""
        context = [f"The term {other} adds to this effect." for other in held.added]
        try:
            target, place = self.target(
                term, effects_along(self.fit, term, None, None) if self.fit.scalar else self.fixed
            )
        except EmptyCellError:
            return self._without_estimate(term, held)
        except FammError:  # It has a curve for each value of a covariate.
            pass
        if target and (marginal := self._marginal(term, self.fixed)):
            p_value, context = joint_test(marginal.curves)[2], []
        elif held.names:
            place = f", at {held.place}"
            beyond = " That value lies beyond the data." * held.is_beyond_data(self.fit)
            context.insert(
                0, f"An interaction lets this effect differ elsewhere.{beyond}{self._on_average(term)}"
            )
        name = term if self.fit.design.variables[term] else "The mean, against zero"
        heading = f"{name}{place}{' only' * place.startswith(', at')}: {verdict(p_value)}"
        if target is None:
            panels = with_gaps(self.fit, term_panels(self.fit, term, BandOptions(simultaneous=True)))
            return Finding(term, heading, [self._of_surface(term), *context], panels)
        clear = p_value < 1 - LEVEL
        said, panels, by_clusters = self._within_cells(term) or self._of_target(term, target, clear)
        panels = [attrs.evolve(panel, warning=panel_warning(self.fit, term)) for panel in panels]
        if place and len(panels) == 1:
            panels = [attrs.evolve(panels[0], title=panels[0].title + place)]
        if len(panels) > MOST_PANELS:
            note = f"the first {MOST_PANELS} of {len(panels)}"
            panels = [attrs.evolve(panel, note=f"{note}; {panel.note}") for panel in panels[:MOST_PANELS]]
        return Finding(term, heading, said + context, panels, by_clusters, of_curves=True)

    def target(self, term: str, fixed: FixedEffects) -> tuple[Target, str]:
        """Give the curves by which a term is told, and the words for where they hold, if not everywhere."""
        held = Held.of(self.fit, term)
        if marginal := self._marginal(term, fixed):
            return marginal, f", averaged over {' and '.join(held.names)}" * bool(held.names)
        return target_of(fixed, term, None, None), f", at {held.place}" * bool(held.names)

    def pairs(self, term: str, fixed: FixedEffects) -> tuple[str, list[Estimand]] | None:
        """Give one factor of an interaction of factors, and its differences at each level of the others."""
        fit, names = self.fit, names_by_term(self.fit)[term]
        if fit.data is None or len(names) < 2 or not is_product(fit, term):
            return None
        counts = {name: len(levels_of(fit, name) or []) for name in names}
        factor = min(counts, key=counts.__getitem__)
        if not 0 < math.prod(counts.values()) * (counts[factor] - 1) / 2 <= _MOST_PAIRS:
            return None
        try:
            cells = means.cell_means(fixed, [*(name for name in names if name != factor), factor], None)
            return factor, means.differences(cells, factor, unlink=False)
        except FammError:
            return None

    def _tested(self, term: str, factor: str, others: list[str]) -> str:
        """Say what a product of factors tests. It takes in any simpler effect that has no term of its own."""
        names, own = [set(each) for each in names_by_term(self.fit).values()], {factor, *others}
        if all(own - {name} in names for name in own):
            return f"This tests whether the effect of {factor} depends on {' and '.join(others)}."
        return (
            f"This is no test of an interaction: it takes in the effects of {' and '.join([factor, *others])} that "
            "have no term of their own."
        )

    def _without_estimate(self, term: str, held: Held) -> Finding:
        heading = f"{term}{f', at {held.place}' * bool(held.names)}: cannot be estimated"
        if within := self._within_cells(term):
            (_, *said), panels, _ = within  # Nothing was tested.
            return Finding(term, heading, said, panels, of_curves=True)
        return Finding(term, heading, [self._lacking(term) + self._on_average(term)], [])

    def _lacking(self, term: str) -> str:
        absent = [f"({described(each)})" for each in empty_cells(self.fit, term)]
        return f"Not compared, for lack of curves: {listing(absent)}." * bool(absent)

    def _marginal(self, term: str, fixed: FixedEffects) -> Target | None:
        """Give differences of marginal means where the term's own curves would mislead.

        Those may hold at an age of zero or, without an intercept, be the levels' means and no differences.
        """
        fit, margin = self.fit, self.fit.placements_of(term)[0].block.margin
        of_means = isinstance(margin, CurveMargin) and margin.indicated_levels and not references(fit, term)
        if of_means or Held.of(fit, term).is_arbitrary(fit):
            with contextlib.suppress(FammError):  # A cell is empty.
                return marginal_target(fixed, term)
        return None

    def _on_average(self, term: str) -> str:
        """Test a factor over the levels of those that it interacts with."""
        fit, names = self.fit, names_by_term(self.fit)
        factor, *more = names[term]
        together = dict.fromkeys(itertools.chain(*(own for own in names.values() if factor in own)))
        others = [name for name in together if name != factor]
        if more or fit.data is None or not all(levels_of(fit, name) for name in together):
            return ""
        total = math.prod(len(required_levels(fit, name)) for name in others)
        with contextlib.suppress(FammError):
            p_value, used = averaged_test(self.fixed, factor, others)
            over = f"the {used} {'combinations' if others[1:] else 'levels'} of {' and '.join(others)}"
            over += f" that have every level of {factor}" * (used < total)
            return f" Averaged over {over}, there is {verdict(p_value)}." * (used > 1)
        return ""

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
        fit, curves = self.fit, target.curves
        if axis := curves[0].effects.axis:
            words = [comparisons.along_axis(fit, term, axis, curve.tags) for curve in curves]
        else:
            words = [
                comparisons.of_level(fit, curve.tags, target.reference)
                if target.reference and is_product(fit, term)
                else comparisons.of_curve(fit, term, curve.tags)
                for curve in curves
            ]
            if not changes_along_t(fit, fit.placements_of(term)):
                return sentences.of_numbers(curves, words), term_panels(fit, term, BandOptions()), ""
        windows, by_clusters = [band_windows(curve, LEVEL, len(curves)) for curve in curves], ""
        if clear and not any(windows) and (fit.covariance.clusters or fit.plan.curves) <= _MOST_REARRANGED:
            with contextlib.suppress(FammError):
                test = ClusterTest.of(curves)
                windows = test.windows(LEVEL)
                by_clusters = test.method * any(windows)
        said = sentences.of_windows(curves, words, windows, by_band=not by_clusters)
        if by_clusters:
            said.append(_ONLY_AS_A_WHOLE)
        elif not any(windows):
            said.append(_NOT_WHERE if clear else _NOT_NONE)
        if axis and len(curves) == 1 and comparisons.is_integral(fit, term):
            area = np.ptp(curves[0].t) * mean_weights(curves[0].t)[None] @ curves[0].x
            said += sentences.of_numbers(
                [Estimand(self.fixed, {}, area)], [comparisons.of_integral(fit, term, axis)]
            )
        return said, target_panels(target, windows, LEVEL, by_band=not by_clusters), by_clusters

    def _within_cells(self, term: str) -> tuple[list[str], list[Panel], str] | None:
        """Tell an interaction of factors by the differences of one of them at each level of the others."""
        if not (pairs := self.pairs(term, self.fixed)):
            return None
        fit, (factor, curves) = self.fit, pairs
        others = [name for name in names_by_term(fit)[term] if name != factor]
        words = [comparisons.of_pair(fit, factor, curve.tags) for curve in curves]
        said = [f"{self._tested(term, factor, others)} Level by level:"]
        if len(self.fixed.t) == 1:
            said += sentences.of_numbers(curves, words)
            panels = term_panels(fit, term, BandOptions())
        else:
            windows = [band_windows(curve, LEVEL, len(curves)) for curve in curves]
            said += sentences.of_windows(curves, words, windows, by_band=True) + [_NOT_NONE] * (
                not any(windows)
            )
            panels = pair_panels(curves, factor, LEVEL, simultaneous=True, unlink=False)
        return said + list(filter(None, [self._lacking(term)])), panels, ""
