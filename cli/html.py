"""Self-contained HTML pages: no scripts, and nothing fetched. Every function escapes the text that it is given."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 64rem; margin: 2rem auto;
       padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: .3rem; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .3rem; }
p { margin: .3rem 0 .8rem; color: #465060; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .55rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e3e7ed; }
th { font-weight: 600; border-bottom-color: #9aa4b2; }
th:first-child, td:first-child { text-align: left; }
figure { margin: 0; }
svg { width: 100%; height: auto; }
"""
_CHART_STYLE = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": "#e3e7ed",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "geolayer",
    "text.parse_math": False,
}


def page(title: str, *parts: str) -> str:
    """`parts` are HTML, as the functions below return it."""
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(title)}</title><style>{_CSS}</style>"
    body = "\n".join([f"<h1>{escape(title)}</h1>", *parts])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="scroll"><table>{row("th", columns)}{"".join(row("td", cells) for cells in rows)}</table></div>'


@contextmanager
def chart(parts: list[str], description: str, height_inches: float = 4) -> Iterator[Axes]:
    """Axes to draw on. When the block ends, the chart gets its legend and is added to `parts` as inline SVG."""
    with rc_context(_CHART_STYLE):  # pyright: ignore[reportArgumentType]
        figure = Figure(figsize=(9.5, height_inches), layout="constrained")
        axes = figure.subplots()
        yield axes
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    parts.append(f'<figure role="img" aria-label="{escape(description)}">{svg[svg.index("<svg") :]}</figure>')
