"""The pieces of a page that has no scripts and needs no other file. All text is escaped here."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.figure import Figure

from famm_core.inference.summary import printable
from famm_core.plots.canvas import Panel, render

_PIXELS = 90  # to an inch of the page, for a row of three panels
_SHARPNESS, _LARGER_IF_FEW = 1.4, 1.35
_PANELS_A_FIGURE = 12
_MARGINS = 0.9, 0.15, 0.5, 0.75  # in inches
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1150px;
       margin: 1.2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.4em; margin: 0 0 0.4em; }
h2 { font-size: 1.15em; border-bottom: 1px solid #ccc; margin: 1.3em 0 0.5em; }
h3 { font-size: 1em; margin: 0.9em 0 0.2em; }
p, ul { margin: 0.35em 0; max-width: 68em; }
img { max-width: 100%; height: auto; break-inside: avoid; vertical-align: top; }
section, details { overflow-x: auto; }
summary { cursor: pointer; margin: 0.5em 0; }
pre { white-space: pre-wrap; font-size: 13px; background: #f5f5f5; padding: 0.6em 1em; }
table { border-collapse: collapse; margin: 0.6em 0; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.15em 0.8em; text-align: right; vertical-align: top; border-bottom: 1px solid #e4e4e4; }
th:first-child, td:first-child, .facts td { text-align: left; }
table:not(.facts) td + td { white-space: nowrap; }
.facts th { white-space: nowrap; padding-left: 0; }
.facts td { overflow-wrap: anywhere; }
.alert { background: #fdecea; border-left: 4px solid #d55e00; padding: 0.5em 1em; }
.hint { color: #555; }
"""


def element(tag: str, text: str, style: str = "") -> str:
    """Put text into an element, perhaps of a class."""
    lines = "\n".join(map(printable, text.split("\n")))
    return f"<{tag}{f' class={style!r}' * bool(style)}>{html.escape(lines)}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    """List texts."""
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>"


def facts(named: Mapping[str, str]) -> str:
    """Tabulate texts beside their names."""
    rows = (f"<tr>{element('th', name)}{element('td', text)}</tr>" for name, text in named.items())
    return f'<table class="facts">{"".join(rows)}</table>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Tabulate texts under a header."""
    lines = [
        [element("th", name) for name in header],
        *([element("td", cell) for cell in row] for row in rows),
    ]
    return f"<table>{''.join('<tr>' + ''.join(line) + '</tr>' for line in lines)}</table>"


def folded(title: str, markup: str) -> str:
    """Hide some markup until its title is clicked."""
    return f"<details>{element('summary', title)}{markup}</details>"


def figures(panels: Sequence[Panel], *, curves_only: bool = False) -> str:
    """Draw panels as embedded images. Those of curves need no margins measured, which takes most of the time."""
    images = []
    for start in range(0, len(panels), _PANELS_A_FIGURE):
        some, buffer = panels[start : start + _PANELS_A_FIGURE], io.BytesIO()
        figure = render(some, pyplot=False)
        if curves_only:
            _set_margins(figure)
        pixels = _PIXELS * (_LARGER_IF_FEW if len(panels) < 3 else 1)
        figure.savefig(buffer, format="png", dpi=pixels * _SHARPNESS, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
        description = html.escape(printable("; ".join(panel.title for panel in some)))
        images.append(
            f'<img alt="{description}" width="{figure.get_figwidth() * pixels:.0f}" src="{source}">'
        )
    return f"<div>{''.join(images)}</div>"


def _set_margins(figure: Figure) -> None:
    (width, height), grid = figure.get_size_inches(), figure.axes[0].get_gridspec()
    assert grid is not None
    figure.set_layout_engine("none")
    wide, high = width / grid.ncols, height / grid.nrows
    left, right, bottom, top = _MARGINS
    for place, ax in enumerate(figure.axes):
        row, column = divmod(place, grid.ncols)
        corner = (column * wide + left) / width, 1 - ((row + 1) * high - bottom) / height
        ax.set_position((*corner, (wide - left - right) / width, (high - bottom - top) / height))
        ax.xaxis.set_label_coords(0.5, -0.55 * bottom / (high - bottom - top))
        ax.yaxis.set_label_coords(-0.6 * left / (wide - left - right), 0.5)


def document(title: str, opening: Sequence[str], sections: Mapping[str, Sequence[str]]) -> str:
    """Join the markup below the title with that of each section that has any."""
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>\n{element('h1', title)}",
            *opening,
            *(
                "\n".join(["<section>", element("h2", name), *body, "</section>"])
                for name, body in sections.items()
                if body
            ),
            "</body>\n</html>\n",
        ]
    )
