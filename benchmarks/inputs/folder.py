"""Writing the files of a scenario folder, which docs/files.md describes."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from geolayer.model.formats.trace_file import format_request
from geolayer.model.trace import Request


def write_table(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write(header + "\n")
        csv.writer(file, lineterminator="\n").writerows(rows)


def write_traces(folder: Path, history: Iterable[Request], test: Iterable[Request]) -> None:
    """The test comes last, so a folder that has it is whole."""
    for name, requests in ("history", history), ("test", test):
        with (folder / f"{name}.jsonl").open("w", encoding="utf-8") as file:
            file.writelines(map(format_request, requests))
