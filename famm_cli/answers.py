"""The tables that answer a scientist's questions, as the fitting commands write them."""

import contextlib
import functools
import math
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

import famm_core as famm
from famm_cli.console import tell
from famm_cli.files import term_file_name

FILES = "answer-*.csv"
_MOST_ROWS = 1_000_000  # What a spreadsheet opens.


def asked_for(model: famm.Model, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """Give, by the names of their files, the short tables that flags ask for."""
    tables, windows = {}, arguments.window or []
    with _without_repeats(model, arguments):
        if windows:
            means = [_of_terms(model, model.average, asked=True, between=each) for each in windows]
            tables["answer-averages.csv"] = _by_window(means, windows)
        if arguments.power:
            options = {"asked": True, "groups": arguments.power}
            powers = [_of_terms(model, model.power, between=each, **options) for each in windows or [None]]
            tables["answer-power.csv"] = _by_window(powers, windows) if windows else powers[0]
        if arguments.window_test:
            tables["answer-windows.csv"] = _of_terms(
                model, model.windows, asked=True, method=arguments.window_test
            )
    return tables


def for_folder(model: famm.Model, arguments: Namespace) -> dict[str, pd.DataFrame]:
    """Give the other tables that this model has, by the names of their files."""
    tables = {}
    with _without_repeats(model, arguments):
        if not arguments.window_test:
            with contextlib.suppress(famm.FammError):
                tables["answer-windows.csv"] = _of_terms(
                    model, functools.partial(_as_reported, model), asked=False
                )
        with contextlib.suppress(famm.FammError):
            tables["answer-influence.csv"] = model.influence()
        with contextlib.suppress(famm.FammError):
            tables["answer-anova.csv"] = model.anova()
        # An empty cell rules out the factorial tests, but not the means of the other cells.
        effects = [term for term in _fixed_terms(model) if ":" in term]
        for number, effect in enumerate(tables.get("answer-anova.csv", {"term": effects})["term"], 1):
            with contextlib.suppress(famm.FammError):
                tables |= dict(_of_factors(model, number, effect))
        for number, term in enumerate(model.edf.index if arguments.rates else (), 1):
            if term in _fixed_terms(model):
                with contextlib.suppress(famm.FammError):  # It is constant over t.
                    tables[term_file_name(number, term, "answer-rate")] = model.coef(term, derivative=1)
    return tables


def as_text(name: str, table: pd.DataFrame) -> str:
    """Write a short table for a terminal, under a title from its file's name."""
    title = name.removeprefix("answer-").removesuffix(".csv").capitalize()
    return f"{title}\n{table.to_string(index=False, na_rep='', float_format='{:.4g}'.format) if len(table) else 'none'}"


def _as_reported(model: famm.Model, term: str) -> pd.DataFrame:
    """Give the band's windows or, as the report does, the cluster test's if a significant term has none."""
    windows = model.windows(term).assign(method="band")
    if windows.empty and model.test(term).p_value < 0.05:
        with contextlib.suppress(famm.FammError):
            return model.windows(term, method="cluster").assign(method="cluster")
    return windows


def _fixed_terms(model: famm.Model) -> list[str]:
    return [term for term, structure in model.plan.terms["structure"].items() if "levels" not in structure]


def _of_terms(
    model: famm.Model, answer: Callable[..., pd.DataFrame], *, asked: bool, **options: Any
) -> pd.DataFrame:
    """Stack an answer for each fixed term but the intercept. If it was `asked` for, say which terms have none."""
    terms, tables, errors = _fixed_terms(model), {}, {}
    for term in [term for term in terms if term != "Intercept"] or terms:
        try:
            tables[term] = answer(term, **options)
        except famm.FammError as error:
            errors[term] = error
    if not tables:
        raise next(
            iter(errors.values()), famm.ModelError("The model has no fixed term to ask about. Add one.")
        )
    for term, reason in errors.items() if asked else ():
        tell(f"warning: {term} has no {answer.__name__}. {reason}")
    results = list(min(tables.values(), key=lambda each: each.shape[1]))
    stacked = pd.concat(tables).rename(columns={"term": "term_"}).droplevel(1)
    return stacked[sorted(stacked, key=lambda name: name in results)].reset_index(names="term")


def _by_window(tables: Sequence[pd.DataFrame], windows: Sequence[tuple[float, float]]) -> pd.DataFrame:
    for table, (start, end) in zip(tables, windows, strict=True):
        table.insert(1, "window_start", start)
        table.insert(2, "window_end", end)
    return pd.concat(tables, ignore_index=True)


def _of_factors(model: famm.Model, number: int, effect: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Give the means of an effect's cells, and the differences of its first factor within the others."""
    first, *others = effect.split(":")
    means = model.means([first, *others])
    if len(means) <= _MOST_ROWS:
        yield term_file_name(number, effect, "answer-means"), means
    levels = means.iloc[:, 0].nunique()
    if len(means) // levels * math.comb(levels, 2) <= _MOST_ROWS:
        yield (
            term_file_name(number, effect, "answer-pairwise"),
            model.pairwise(first, by=others, simultaneous=True),
        )


@contextlib.contextmanager
def _without_repeats(model: famm.Model, arguments: Namespace) -> Iterator[None]:
    """Show each warning once in a run, unless the summary has it."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    told = vars(arguments).setdefault("warnings_told", set())
    for message in (str(each.message) for each in caught):
        if message not in told and message not in model.summary().notes:
            told.add(message)
            tell(f"warning: {message}")
