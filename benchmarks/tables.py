"""Results as the Markdown tables that docs/benchmarks holds."""

import re
from collections.abc import Iterable, Sequence


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it is known."""
    print_head(title, columns)
    for row in rows:
        print_row(row)
    print()


def print_head(title: str, columns: Sequence[str]) -> None:
    print(f"## {title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells: Sequence[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def read_tables(printed: str) -> dict[str, str]:
    """By title, those that `print_table` printed, without any other output that came between their rows."""
    _, *parts = re.split(r"^## (.+)\n", printed, flags=re.MULTILINE)
    rows = ("".join(re.findall(r"^\|.*\n", text, re.MULTILINE)) for text in parts[1::2])
    return dict(zip(parts[::2], rows, strict=True))
