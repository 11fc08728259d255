"""What would make an answer mislead, though it is right for the model."""

import re

import numpy as np

from famm_core.data.frame import table_of
from famm_core.data.tree import quote
from famm_core.errors import listing
from famm_core.inference.answers.cells import names_by_term
from famm_core.inference.answers.estimand import FixedEffects
from famm_core.inference.answers.gaps import gaps_among
from famm_core.inference.answers.subjects import groupings_of
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.groupings import FEWEST_CLUSTERS, lies_within
from famm_core.results.fitted import Fitted

_LIKE_A_SUBJECT = re.compile(
    r"id|(subj(ect)?|participant|person|patient|animal|mouse|rat|speaker)([\W_]?(id|no|number))?",
    re.IGNORECASE,
)


def ignored_subjects(fit: Fitted) -> list[str]:
    """Say so if a column names subjects with several curves each, and the model allows for no such column."""
    if fit.data is None or not (subjects := _subject_columns(fit)):
        return []
    if {name for names in names_by_term(fit).values() for name in names} & subjects.keys():
        return []
    groupings = groupings_of(fit)
    heeded = [each for each in groupings.levels.values() if each.count >= FEWEST_CLUSTERS]
    heeded += [each.clusters for each in groupings.clustered] * fit.has_robust_errors
    if any(lies_within(own, outer) for own in subjects.values() for outer in heeded):
        return []
    (name, own), unit = next(iter(subjects.items())), "rows" if fit.scalar else "curves"
    return [
        f"The {fit.plan.curves:,} {unit} have only {own.count:,} values of {name}, and this fit does not allow for "
        f"that. If those are subjects, its p-values and bands are wrong. Add + re({quote(name)}) to the formula."
    ]


def _subject_columns(fit: Fitted) -> dict[str, Clusters]:
    found = {}
    for name in filter(_LIKE_A_SUBJECT.fullmatch, table_of(fit.frame).entries):
        if fit.frame.kind(name) in ("factor", "numbers"):
            codes = fit.frame.factor(name).codes
            # A curve without a subject is one of its own.
            distinct, own = np.unique(
                np.where(codes < 0, -1 - np.arange(len(codes)), codes), return_inverse=True
            )
            # Fewer values, as in patient = 0 or 1, are conditions.
            if np.sum(distinct >= 0) >= FEWEST_CLUSTERS and len(distinct) < len(codes):
                found[name] = Clusters(own, len(distinct), name)
    return found


def filled_in(fixed: FixedEffects) -> list[str]:
    """Say so if a window takes in a stretch without data."""
    gaps = [] if fixed.axis else gaps_among(fixed.fit, fixed.t)
    spans = listing([f"from {start:.5g} to {end:.5g}" for start, end in gaps])
    return [
        f"There are no data for {fixed.name} {spans}. The curve there is only filled in by smoothing, which the "
        "interval does not allow for. Choose a window that has data."
    ] * bool(gaps)
