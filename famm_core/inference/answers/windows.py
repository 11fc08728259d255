"""Where along t a curve differs from zero, with the chance of any false window controlled."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.inference.answers.estimand import Estimand, tidy
from famm_core.inference.answers.gaps import observed_stretches
from famm_core.results.t_process import two_sided_tail

_COLUMNS = ("start", "end", "peak_t", "peak", "p_value")


@attrs.frozen
class Window:
    """A stretch of t, the estimate where it is furthest from zero, and the p-value over all of t."""

    start: float
    end: float
    peak_t: float
    peak: float
    p_value: float


@attrs.frozen
class Stretch:
    """Successive points at which a statistic is beyond its threshold, and where it crosses that."""

    points: slice
    start: float
    end: float

    def window(self, curve: Estimand, p_value: float) -> Window:
        """Find the peak."""
        peak = self.points.start + int(np.argmax(np.abs(curve.estimate[self.points])))
        return Window(self.start, self.end, float(curve.t[peak]), float(curve.estimate[peak]), p_value)


def stretches(t: Array, statistic: Array, threshold: Array) -> Iterator[Stretch]:
    """Find, in order, the stretches above `threshold` and those below its negative."""
    side = np.sign(statistic) * (np.abs(statistic) > threshold)
    for first, stop in itertools.pairwise([0, *(np.flatnonzero(np.diff(side)) + 1).tolist(), len(t)]):
        if side[first]:
            excess = side[first] * statistic - threshold
            start = t[0] if first == 0 else np.interp(0, excess[[first - 1, first]], t[[first - 1, first]])
            end = t[-1] if stop == len(t) else np.interp(0, excess[[stop, stop - 1]], t[[stop, stop - 1]])
            yield Stretch(slice(first, stop), float(start), float(end))


def band_windows(curve: Estimand, level: float, among: int) -> list[Window]:
    """Give the stretches where the simultaneous band of one `among` several curves excludes zero."""
    pointwise, found = two_sided_tail(curve.t_values, curve.freedom), []
    threshold = curve.multiple(level, simultaneous=True, among=among)
    # A window vouches for each of its points, so it ends where the data do.
    for run in [slice(0, None)] if curve.effects.axis else observed_stretches(curve.effects.fit, curve.t):
        for each in stretches(curve.t[run], curve.t_values[run], threshold[run]):
            points = slice(run.start + each.points.start, run.start + each.points.stop)
            p_value = among * float(curve.process.tail(pointwise[points].min())[0])
            found.append(attrs.evolve(each, points=points).window(curve, min(p_value, 1 - level)))
    return found


def window_table(curves: Sequence[Estimand], windows: Sequence[Sequence[Window]]) -> pd.DataFrame:
    """Give a row for each window of each curve."""
    results = [{name: [getattr(each, name) for each in own] for name in _COLUMNS} for own in windows]
    return tidy(curves, results, _COLUMNS)
