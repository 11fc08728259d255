"""What each command does. Each gives its exit status."""

import contextlib
import io
import itertools
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

import famm_core as famm
from famm_cli import answers, tables
from famm_cli.arguments import FITTING, given
from famm_cli.console import NOT_CONVERGED, show, tell
from famm_cli.demo import sharp_effect
from famm_cli.describe import describe
from famm_cli.files import open_csv, refuse_to_overwrite, staging, term_file_name, write_csv
from famm_cli.inputs import input_files, read_data, recorded_guesses

_MODEL, _REPORT, _SUMMARY, _TABLES = "model.famm", "report.html", "summary.txt", "coef-[0-9][0-9]*-*.csv"
_KINDS = ("basis", "penalty", "term", "limits", "family", "noise", "solver", "reader")


def demo(arguments: Namespace) -> int:
    """Simulate a study, fit it and draw it."""
    import matplotlib
    from matplotlib import pyplot

    path = arguments.out
    if path is None:
        names = (Path(f"famm-demo{f'-{number}' * (number > 1)}.png") for number in itertools.count(1))
        path = next(name for name in names if arguments.force or not (name.exists() or name.is_symlink()))
    refuse_to_overwrite([path], [], arguments.force)
    _check_figure_name(path)
    matplotlib.use("Agg")
    with staging(path.parent) as scratch:
        model, figure = sharp_effect()
        figure.savefig(scratch / path.name, dpi=150)
        pyplot.close(figure)
    show(f"{model.summary()}\n\nWrote {path}.")
    return _status(model)


def inspect(arguments: Namespace) -> int:
    """Show what is understood of a file and what was guessed, and perhaps draw its curves."""
    if path := arguments.plot:
        refuse_to_overwrite([path], input_files(arguments), arguments.force, "--plot")
        _check_figure_name(path)
    with recorded_guesses() as guesses:
        data = read_data(arguments)[0]
    # A terminal has just shown the warnings, but a file should hold the whole account.
    show(describe(data, guesses, () if sys.stdout.isatty() else getattr(data, "notes", ())))
    if path:
        from famm_cli.picture import draw_curves

        with staging(path.parent) as scratch:
            draw_curves(data, scratch / path.name)
        tell(f"wrote {path}.")
    return 0


def fit(arguments: Namespace) -> int:
    """Fit a model, print its summary, and perhaps write it all to a folder."""
    folder = arguments.out
    if arguments.rates and not folder:
        raise famm.FammError("--rates writes tables. Name a folder for them, with --out.")
    earlier = (
        sorted([*folder.glob(_TABLES), *folder.glob(answers.FILES)]) if folder and folder.is_dir() else []
    )
    if folder:
        outputs = [folder / _MODEL, folder / _REPORT, folder / _SUMMARY, *earlier]
        start = arguments.start and _model_path(arguments.start)
        refuse_to_overwrite(outputs, [*input_files(arguments), start], arguments.force)
    with staging(folder) if folder else contextlib.nullcontext() as scratch:
        data, grid = read_data(arguments)
        options = given(arguments, FITTING)
        if "start" in options:
            options["start"] = famm.load(_model_path(options["start"]))
        model = getattr(famm, arguments.command)(arguments.formula, data, grid=grid, **options)
        summary = str(model.summary())
        asked = answers.asked_for(model, arguments)
        names = _write_results(model, summary, asked, scratch, arguments) if scratch else []
    show("\n\n".join([summary, *(answers.as_text(*each) for each in asked.items())]))
    if stale := [path.name for path in earlier if path.name not in names]:
        tell(f"warning: {', '.join(stale)} in {folder} came from an earlier fit, and not from this one.")
    if folder:
        tell(f"wrote {', '.join(names)} in {folder}.")
    return _status(model)


autofit = fit  # The name of the command picks the function.


def predict(arguments: Namespace) -> int:
    """Write a saved model's predictions for the curves of a file."""
    out, source = arguments.out, _model_path(arguments.model)
    if out:
        refuse_to_overwrite([out], [source, *input_files(arguments)], arguments.force)
    with contextlib.ExitStack() as stack:
        file = (
            stack.enter_context(open_csv(stack.enter_context(staging(out.parent)) / out.name))
            if out
            else None
        )
        if not out and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # A code page would lose letters of the ids.
        model, (data, grid) = famm.load(source), read_data(arguments)
        prediction = model.predict(
            data,
            arguments.at or (None if grid is None else data[grid]),
            arguments.term,
            not arguments.population,
            scale=arguments.scale,
            offset=arguments.offset,
        )
        keys = {name: data[name] for name in _naming_columns(arguments) if name in data}
        for number, table in enumerate(
            tables.predictions(prediction, arguments.level, arguments.interval, keys)
        ):
            write_csv(table, file or sys.stdout, header=not number)
    return _status(model)


def plugins(_: Namespace) -> int:
    """List the plugins by kind and distribution, and those that failed to load."""
    registry = famm.default_registry()
    for kind in _KINDS:
        offered: dict[str, list[str]] = {}
        for name, entry in registry.entries(kind).items():
            offered.setdefault(entry.distribution, []).append(name)
        for distribution, names in offered.items():
            show(f"{kind:<8} {distribution}: {', '.join(sorted(names))}")
    for problem in registry.problems():
        tell(f"warning: {problem}")
    return 0


def _check_figure_name(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise famm.FammError(f"{path} is not the name of a figure. End it in .png, .pdf or .svg.")


def _naming_columns(arguments: Namespace) -> list[str]:
    """List the variables by which a reader of the predictions knows each curve."""
    several = len(arguments.file) > 1 or not arguments.file[0].is_file()
    by_day = not (arguments.since or "start").strip().startswith(("start", "1970"))
    return [*["file"] * several, *(arguments.curve or ()), *["recording", "date"] * by_day]


def _model_path(path: Path) -> Path:
    return path / _MODEL if path.is_dir() else path


def _write_results(
    model: famm.Model, summary: str, asked: dict[str, pd.DataFrame], folder: Path, arguments: Namespace
) -> list[str]:
    model.save(folder / _MODEL, data=not arguments.no_data)
    page = model.report(between=arguments.window, command=arguments.line)
    (folder / _REPORT).write_text(page, encoding="utf-8")
    (folder / _SUMMARY).write_text(summary + "\n", encoding="utf-8")
    names = {term: term_file_name(number, term) for number, term in enumerate(model.edf.index, 1)}
    for term, name in names.items():
        with open_csv(folder / name) as file:
            write_csv(tables.coefficients(model, term), file)
    more = asked | answers.for_folder(model, arguments)
    for name, table in more.items():
        with open_csv(folder / name) as file:
            write_csv(table, file)
    return [_MODEL, _REPORT, _SUMMARY, *names.values(), *more]


def _status(model: famm.Model) -> int:
    if not model.converged:
        tell("the fit did not converge, so do not rely on its results.")
    return 0 if model.converged else NOT_CONVERGED
