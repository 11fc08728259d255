"""The commands and their options. This module imports only the standard library."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

_MOST_POINTS = 1_000_000


def points(text: str) -> list[float]:
    """Read ``START:STOP:COUNT`` or numbers with commas between them."""
    try:
        if ":" not in text:
            return [float(each) for each in text.split(",")]
        start, stop, count = text.split(":")
        if 2 <= int(count) <= _MOST_POINTS:
            low, high, steps = float(start), float(stop), int(count) - 1
            return [low + (high - low) * step / steps for step in range(steps)] + [high]
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is neither START:STOP:COUNT nor a list such as 0,0.5,2")


def _grid(text: str) -> tuple[str | None, Any]:
    name, _, values = text.rpartition("=")
    if not name and text[:1].isalpha():
        return None, text
    return name or None, points(values)


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not JSON") from None


def _basis(text: str) -> Any:
    return {"k": int(text)} if text.isdecimal() else text if text == "auto" else _json(text)


def _smoothing(text: str) -> Any:
    return _json(text if text.lstrip().startswith(("[", "{")) else f"[{text}]")


def _rho(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _level(text: str) -> float:
    level = _rho(text)
    if isinstance(level, str) or math.isnan(level) or not 0 < level < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a probability such as 0.95")
    return level


def _window(text: str) -> tuple[float, float]:
    start, end = (_rho(each) for each in text.partition(":")[::2])
    if isinstance(start, str) or isinstance(end, str) or not start <= end:
        raise argparse.ArgumentTypeError(f"{text!r} is not START:END, such as 0.2:0.6")
    return start, end


def _counts(text: str) -> list[int]:
    if not all(each.strip().isdecimal() for each in text.split(",")):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers, such as 12,24,48")
    return [int(each) for each in text.split(",")]


def _sheet(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _option(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


def _data(help: str) -> dict[str, Any]:
    return _option("FILE", f"{help}: a file, several, a folder or a pattern", type=Path, nargs="+")


# Each is passed on under its own name, and only if it was given.
READING = {
    "curve": _option("COLUMN", "tells the curves of a long table apart; repeat for several", action="append"),
    "t": _option("COLUMN", "the times"),
    "values": _option("NAME", "a measured column, or the name for unnamed curves", action="append"),
    "subjects": _option("FILE", "a second table to join", type=Path),
    "key": _option("COLUMN", "what to join it by", action="append"),
    "grid": _option(
        "[NAME=]POINTS",
        "the points of curves, as START:STOP:COUNT or 0,1,5; or the variable with the response's",
        action="append",
        type=_grid,
    ),
    "date": _option("COLUMN", "the dates, where --t has only the time of day"),
    "date_format": _option("FORMAT", "such as %%d/%%m/%%Y"),
    "since": _option("WHEN", "where times count from: start, or midnight or 18:00 for a curve a day"),
    "transpose": {"action": argparse.BooleanOptionalAction, "help": "each column is a curve, or is not"},
    "layer_axis": _option("AXIS", "that of the variables in a three-way array: 1, 2 or 3", type=int),
    "reader": _option("NAME", "where the extension does not tell it"),
    "encoding": _option("NAME", "such as cp1250"),
    "delimiter": _option("CHAR", "one character, or tab"),
    "decimal": _option("MARK", "a point or a comma"),
    "header": _option("LINE", "the header's line, or 0 for none", type=int),
    "na": _option("[NAME=]CODE", "a code for a missing value, in all variables or in one", action="append"),
    "text": _option("COLUMN", "a column to keep as text", action="append"),
    "sheet": _option("NAME", "the sheet of a workbook", type=_sheet),
    "object": _option("NAME", "the object in a file of R, MATLAB, HDF5 or JSON"),
}
FITTING = {
    "family": _option("NAME", "the response's distribution; gaussian by default"),
    "t_basis": _option(
        "K", 'the size of the t margins, auto, or JSON such as {"bs": "cr", "k": 8}', type=_basis
    ),
    "intercept_basis": _option("K", "the same for the intercept", type=_basis),
    "covariate_basis": _option("SIZES", "auto, to choose the sizes of covariate margins; or default"),
    "weights": _option("NAME", "the variable that holds the weights"),
    "offset": _option("NAME", "the variable that holds the offset"),
    "method": _option("NAME", "REML (that of fit), robust (that of autofit), ML or GCV"),
    "solver": _option("NAME", "by default the quickest that fits in memory"),
    "cov": _option(
        "KIND", "the errors: bayes (those of fit), cr2 (those of autofit), corrected, cluster or cl2"
    ),
    "cluster": _option("NAME", "the clusters of robust errors"),
    "rho": _option("RHO", "the AR(1) correlation of residuals, or estimate", type=_rho),
    "select": {"action": "store_true", "default": None, "help": "let whole terms shrink away"},
    "sp": _option("LIST", "fixed smoothing parameters; null estimates one", type=_smoothing),
    "start": _option("MODEL", "a saved model to start from", type=Path),
    "max_iterations": _option("N", "the most steps of an optimiser", type=int),
    "memory_limit": _option("BYTES", "what a solver may use, such as 4e9", type=float),
    "progress": {"action": argparse.BooleanOptionalAction, "help": "show a bar during long fits"},
}
ANSWERS = {
    "window": _option(
        "START:END",
        "give each effect's mean over this stretch of t; repeat for several",
        action="append",
        type=_window,
    ),
    "window_test": {
        "choices": ("band", "cluster"),
        "help": "find and print the windows with an effect, by this rule",
    },
    "power": _option("LIST", "the power for the fit's effects with these numbers of subjects", type=_counts),
    "rates": {"action": "store_true", "help": "write each effect's rate of change along t"},
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib import metadata

        print(f"famm {metadata.version('famm')}")
        parser.exit()


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # type: ignore[override]
        # Options may stand between the files and the formula.
        if self.get_default("intermixed") and not getattr(self, "_parsing", False):
            self._parsing = True
            try:
                return self.parse_known_intermixed_args(args, namespace)
            finally:
                self._parsing = False
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> Any:
        self.exit(2, f"famm: error: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    """Describe the command line."""
    root = _Parser(prog="famm", description="Functional additive mixed models: regression for curves.")
    root.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, help: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=help, description=help, allow_abbrev=False)

    demo = command("demo", "simulate trials with a sharp effect, fit them, and draw it")
    demo.add_argument("--out", type=Path, metavar="FILE", help="the figure; famm-demo.png by default")

    inspect = command("inspect", "show what is understood of a data file")
    inspect.add_argument("file", **_data("the data"))
    inspect.add_argument("--plot", type=Path, metavar="FILE", help="draw the curves, as .png, .pdf or .svg")

    fits = (
        command("autofit", "fit a model with nothing to tune, and print its summary"),
        command("fit", "fit a model exactly as given, with the defaults of pffr"),
    )
    for fit in fits:
        fit.add_argument("file", **_data("the data"))
        fit.add_argument("formula", metavar="FORMULA", help='such as "Y ~ age + re(id)"')
        fit.add_argument("--out", type=Path, metavar="DIR", help="write the model, CSVs and a report here")
        fit.add_argument("--no-data", action="store_true", help="save the model without its training data")
        _add_group(fit, "answers", ANSWERS)
        _add_group(fit, "fitting", FITTING)

    predict = command("predict", "predict curves from a saved model, as CSV")
    predict.add_argument("model", type=Path, metavar="MODEL", help="the model, or the folder that fit wrote")
    predict.add_argument("file", **_data("the covariates"))
    predict.add_argument("--out", type=Path, metavar="FILE", help="the standard output by default")
    predict.add_argument("--at", type=points, metavar="POINTS", help="the t, as START:STOP:COUNT or 0,1,5")
    predict.add_argument("--term", action="append", metavar="TERM", help="add up only these terms")
    predict.add_argument("--population", action="store_true", help="leave the random effects out")
    predict.add_argument("--scale", choices=("response", "link"), help="the response's by default")
    predict.add_argument("--offset", metavar="NAME", help="the variable that holds the offset")
    predict.add_argument("--level", type=_level, default=0.95, help="the intervals' coverage; 0.95")
    predict.add_argument(
        "--interval",
        choices=("confidence", "prediction"),
        default="confidence",
        help="for the mean, or a new curve",
    )

    command("plugins", "list the installed bases, terms, families, solvers and readers")

    for each in (demo, inspect, *fits, predict):
        each.add_argument("--force", action="store_true", help="replace existing output")
    for each in (inspect, *fits, predict):
        _add_group(each, "reading", READING)
        each.set_defaults(intermixed=True)
    return root


def _add_group(command: argparse.ArgumentParser, title: str, options: dict[str, Any]) -> None:
    group = command.add_argument_group(title)
    for name, settings in options.items():
        group.add_argument("--" + name.replace("_", "-"), **settings)


def given(arguments: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Pick those of some options that the user gave."""
    return {name: value for name in options if (value := getattr(arguments, name)) is not None}
