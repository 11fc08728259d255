"""Numbers, p-values and windows in words."""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.answers.estimand import Estimand
from famm_core.inference.answers.windows import Window
from famm_core.plots.report.comparisons import Comparison
from famm_core.results.t_process import two_sided_tail

LEVEL = 0.95
_MOST_SENTENCES, _MOST_WINDOWS = 6, 4


def p_text(p_value: float) -> str:
    """Write a p-value as a paper does."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}" if p_value < 0.1 else f"p = {p_value:.2f}"


def verdict(p_value: float) -> str:
    """Say what a test shows."""
    return f"{'evidence of an effect' if p_value < 1 - LEVEL else 'no clear effect'} ({p_text(p_value)})"


def number(value: float, digits: int = 3) -> str:
    """Write a number to a few digits, and without an exponent unless it is extreme."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-").replace(
        "-", "−"
    )


@attrs.frozen(eq=False)
class Told:
    """A curve, the words for what it compares, and its band's half-width."""

    curve: Estimand
    words: Comparison
    half_width: Array

    @classmethod
    def each_of(
        cls, curves: Sequence[Estimand], words: Sequence[Comparison], *, simultaneous: bool
    ) -> list["Told"]:
        """Give the curves pointwise bands, or bands that hold all of them at once."""
        among = len(curves) if simultaneous else 1
        return [
            cls(curve, own, curve.multiple(LEVEL, simultaneous=simultaneous, among=among) * curve.se)
            for curve, own in zip(curves, words, strict=True)
        ]

    def as_number(self) -> str:
        """Describe an effect that is the same at every t."""
        size, p_value = self.curve.estimate[0], two_sided_tail(self.curve.t_values, self.curve.freedom)[0]
        text = f"is estimated to be {self.words.directions[int(size < 0)]} by {self._size(size)}"
        return self._sentence(f"{text} (95% interval {self._ends(0)}; {p_text(p_value)})")

    def with_windows(self, windows: Sequence[Window], *, by_band: bool) -> str:
        """Say where the curve differs from zero, or else how far it could."""
        curve, directions, name = self.curve, self.words.directions, self.curve.effects.name
        if not windows:
            top = int(np.argmax(np.abs(curve.estimate)))
            band = "band" if by_band else "pointwise band"
            return self._sentence(
                f"is nowhere clearly {' or '.join(sorted(directions))}. The estimate is largest at {name} = "
                f"{self._time(curve.t[top])}, {directions[int(curve.estimate[top] < 0)]} by "
                f"{self._size(curve.estimate[top])}, where the {band} runs from {self._ends(top)}"
            )
        shown = sorted(windows, key=lambda each: -abs(each.peak) * (each.end - each.start))[:_MOST_WINDOWS]
        # The largest comes first, as a reader takes the first for the finding.
        parts = [self._window(each, by_band=by_band) for each in shown]
        if more := len(windows) - len(shown):
            parts.append(f"differs in {more} smaller window{'s' * (more > 1)}")
        return self._sentence(f"is {', and '.join(parts)}")

    def _window(self, window: Window, *, by_band: bool) -> str:
        """Describe a window. A cluster has no band that would hold at its peak."""
        span = f"{self.curve.effects.name} = {self._time(window.start)} to {self._time(window.end)}"
        band = f", where the band runs from {self._ends(int(np.searchsorted(self.curve.t, window.peak_t)))}"
        return (
            f"{self.words.directions[window.peak < 0]} from {'about ' * (not by_band)}{span} (by up to "
            f"{self._size(window.peak)}, at {self._time(window.peak_t)}{band * by_band}; {p_text(window.p_value)})"
        )

    def _size(self, value: float) -> str:
        return "a factor of " * self.words.as_factors + self._amount(value)

    def _amount(self, value: float) -> str:
        """Write a size, or the factor that it is the logarithm of, with the digits that tell it from 1."""
        if not self.words.as_factors:
            return number(abs(value))
        with np.errstate(over="ignore"):
            return number(np.exp(abs(value)), int(np.clip(2 - np.floor(np.log10(abs(value) or 1)), 3, 9)))

    def _ends(self, point: int) -> str:
        """Write the band as sizes in the estimate's direction; an end beyond zero has its direction in words."""
        estimate, half_width = self.curve.estimate[point], self.half_width[point]
        near, far = abs(estimate) - half_width, abs(estimate) + half_width
        if near >= 0:
            return f"{self._amount(near)} to {self._amount(far)}"
        along, against = self.words.directions[:: -1 if estimate < 0 else 1]
        times = " times" * self.words.as_factors
        return f"{self._amount(near)}{times} {against} to {self._amount(far)}{times} {along}"

    def _time(self, t: float) -> str:
        """Write a point to a fiftieth of the range or better."""
        decimals = int(np.ceil(-np.log10(np.ptp(self.curve.t) / 50)))
        return f"{round(t, decimals) + 0.0:.{max(decimals, 0)}f}".replace("-", "−")

    def _sentence(self, predicate: str) -> str:
        opening, subject = self.words.opening, self.words.subject
        return (
            f"{opening}, {subject} {predicate}."
            if opening
            else f"{subject[0].upper()}{subject[1:]} {predicate}."
        )


def of_numbers(curves: Sequence[Estimand], words: Sequence[Comparison]) -> list[str]:
    """Describe effects that are the same at every t, or the first few."""
    most = 2 * _MOST_SENTENCES
    sentences = [each.as_number() for each in Told.each_of(curves[:most], words[:most], simultaneous=False)]
    return sentences + [f"{len(curves) - most} more are drawn below."] * (len(curves) > most)


def of_windows(
    curves: Sequence[Estimand], words: Sequence[Comparison], windows: Sequence[list[Window]], *, by_band: bool
) -> list[str]:
    """Describe each curve's windows, or count the curves that have any and describe the clearest."""
    told = Told.each_of(curves, words, simultaneous=by_band)
    if len(told) <= _MOST_SENTENCES:
        return [each.with_windows(own, by_band=by_band) for each, own in zip(told, windows, strict=True)]
    found = [k for k, own in enumerate(windows) if own]
    chosen = sorted(
        sorted(found, key=lambda k: min(each.p_value for each in windows[k]))[: _MOST_SENTENCES // 2]
    )
    verb = "show" if len(found) > 1 else "shows"
    count = f"Of {len(told)} comparisons, {len(found) or 'none'} {verb} a clear difference"
    lead = count + (f"; these {len(chosen)} are the clearest." if len(chosen) < len(found) else ".")
    return [lead, *(told[k].with_windows(windows[k], by_band=by_band) for k in chosen)]
