"""Everything that a command prints. Results go to standard output; progress and notes go to standard error."""

import json
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

from ..model.progress import Progress

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]


def _console(stderr: bool) -> Console:
    """Markup is off, so that users' text stays text. Lines are wrapped for terminals only."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


out = _console(stderr=False)
err = _console(stderr=True)


def reserve_stdout() -> None:
    """From now on, only results reach standard output. Ray and users' policies print there too, and so does the C code
    of scipy's solver, which knows only the descriptor."""
    stream = sys.stdout
    with suppress(AttributeError, OSError):  # A stream may be closed, or be no file.
        stream.flush()
        descriptor, errors_to = stream.fileno(), sys.stderr.fileno()
        stream = os.fdopen(os.dup(descriptor), "w", encoding=stream.encoding, errors=stream.errors, buffering=1)
        os.dup2(errors_to, descriptor)
    out.file, sys.stdout = stream, sys.stderr


def show(result: Mapping[str, Any], as_json: bool, *for_people: RenderableType) -> None:
    """Print a command's result in the form that was asked for."""
    if as_json:
        print(json.dumps(_jsonable(result), indent=2), file=out.file)
        return
    for part in for_people:
        out.print(part, soft_wrap=isinstance(part, str))


def note(text: str) -> None:
    err.print(text, soft_wrap=True)


def show_notes(notes: Iterable[str]) -> None:
    for text in notes:
        note(f"note: {text}")


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> Table:
    """The first `text_columns` columns are aligned left, and the figures after them right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, column in enumerate(columns):
        result.add_column(column, justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(str, row))
    return result


@contextmanager
def progress() -> Iterator[Progress]:
    """A callback for a step's name and the share that is done: a bar on a terminal, and a line per step elsewhere."""
    if err.is_terminal:
        import rich.progress as bars

        step_name = bars.TextColumn("{task.description}", markup=False)
        columns = step_name, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
        with bars.Progress(*columns, console=err, transient=True) as bar:
            task = bar.add_task("", total=1)
            yield lambda step, done: bar.update(task, description=step, completed=done)
        return
    seen: set[str] = set()

    def line(step: str, done: float) -> None:
        if step not in seen:
            seen.add(step)
            note(f"{done:4.0%} {step}")

    yield line


def figure(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def usd(amount: float) -> str:
    """Dollars to four significant digits, and never fewer than cents."""
    decimals = max(2, 3 - math.floor(math.log10(abs(amount)))) if abs(amount) >= 1e-9 else 2
    return f"{'-' if amount < 0 else ''}${abs(amount):,.{min(decimals, 9)}f}"


def size(size_bytes: float) -> str:
    for unit in ("B", "KB", "MB"):
        if size_bytes < 1024:
            return f"{size_bytes:,.{0 if unit == 'B' else 1}f} {unit}"
        size_bytes /= 1024
    return f"{size_bytes:,.1f} GB"


def printable(text: str) -> str:
    """Users' text, with nothing in it that a terminal would act on."""
    return text if text.isprintable() else repr(text)


def brief(value: object, most_characters: int = 60) -> str:
    """A user's value, short enough for a cell."""
    if isinstance(value, bytes):
        return f"<{size(len(value))}>"
    text = printable(value) if isinstance(value, str) else repr(value)
    return text if len(text) <= most_characters else f"{text[: most_characters - 3]}..."


def _jsonable(value: Any) -> Any:
    """JSON has no bytes and no infinities: bytes become hexadecimal text, and the others null."""
    if isinstance(value, Mapping):
        return {key: _jsonable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(inner) for inner in value]
    if isinstance(value, bytes):
        return value.hex()
    return None if isinstance(value, float) and not math.isfinite(value) else value
