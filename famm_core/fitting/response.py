"""The response as a family needs it: within its range, and with counts of successes as proportions."""

import functools

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import is_out_of_core, with_values
from famm_core.data.frame import Frame, response_curves, response_values, row_numbers, table_of
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.data.training import Training, survey
from famm_core.errors import DataError, ModelError
from famm_core.fitting.pieces import mapped, summed
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family


def as_proportions(problem: Problem) -> Problem:
    """Restate successes out of the family's trials as proportions, weighted by the trials."""
    family, training, name = problem.family, problem.training, problem.formula.response
    if family.trials is None:
        return problem
    successes = response_curves(training.frame)
    assert successes is not None
    remedy = f"Give {name} as proportions, with the trials as weights=."
    if training.weights is not None:
        raise ModelError(f"trials and weights cannot both be given. {remedy}")
    if is_out_of_core(successes):
        raise ModelError(f"{name} is outside memory, where it cannot be divided by its trials. {remedy}")
    original = table_of(training.frame)
    table = attrs.evolve(original, converted=dict(original.converted), gridless=set(original.gridless))
    trials = GivenValues.bind(family.trials, "trials", table, successes.grid)
    assert trials is not None
    frame = attrs.evolve(training.frame, table=table)
    proportions = np.full(successes.padded()[1].shape, np.nan)
    for batch in frame.batches():
        y, n = np.broadcast_arrays(response_values(batch), observation_weights(trials, batch))
        _refuse(batch, batch.observed & (n != np.round(n)), trials.name, n, "Trials must be whole numbers")
        impossible = batch.observed & ((y < 0) | (y > n) | (y != np.round(y)))
        _refuse(batch, impossible, name, y, "With trials, it must count successes, from 0 to the trials")
        proportions[row_numbers(batch), : y.shape[1]] = y / np.maximum(n, 1)
    table.put(name, with_values(successes, proportions))
    family = attrs.evolve(family, trials=None)  # type: ignore[misc]
    weights = trials.name if trials.along_t is None else trials.along_t[None]
    return attrs.evolve(
        problem,
        family=family,
        options=attrs.evolve(problem.options, family=family, weights=weights),
        training=survey(attrs.evolve(frame), name, (), trials, training.offset),
    )


def checked_average(family: Family, training: Training, name: str) -> tuple[float, float]:
    """Refuse a response that the family cannot have, and give its weighted mean and the offset's."""
    work = functools.partial(_checked_sums, family, name, training.weights, training.offset)
    sums = np.array(list(training.frame.map(work)))
    (total, offsets, weight), least, greatest = sums[:, :3].sum(axis=0), sums[:, 3].min(), sums[:, 4].max()
    average = float(total / weight)
    if least == greatest and (least in family.support or family.scale is None or family.unknown_parameters()):
        raise DataError(
            f"{name} is {least:g} at every point, so there is nothing to fit. Check the response."
        )
    with np.errstate(all="ignore"):
        if not np.isfinite(family.predictor(np.array(average))):
            raise DataError(
                f"{name} has the mean {average:g}, which the link cannot reach. Choose another link."
            )
    return average, float(offsets / weight)


def _checked_sums(
    family: Family, name: str, weights: GivenValues | None, offset: GivenValues | None, batch: Frame
) -> tuple[float, ...]:
    from famm_core.fitting.reweighting import Observations

    points = Observations.of(batch, weights, offset)
    impossible = points.place(
        mapped(lambda *each: [~family.allows(*each)], points.y, points.weights)[0], False
    )
    _refuse(batch, impossible, name, response_values(batch), f"The family needs {family.requirement}")
    sums = summed(
        lambda w, y, offset: (np.sum(w * y), np.sum(w * offset), w.sum()),
        points.weights,
        points.y,
        points.offset,
    )
    return *sums, points.y.min(initial=np.inf), points.y.max(initial=-np.inf)


def _refuse(batch: Frame, faults: Array, name: str, values: Array, advice: str) -> None:
    if faults.any():
        curve, point = np.argwhere(faults)[0]
        t = np.broadcast_to(batch.t, faults.shape)[curve, point]
        raise DataError(
            f"{name} is {values[curve, point]:.10g} in the curve of row {row_numbers(batch)[curve]}, "
            f"at point {point} (t = {t:g}). {advice}."
        )
