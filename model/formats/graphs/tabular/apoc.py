"""`apoc.export.csv` writes vertices and edges into one table, and each row fills only its own kind's columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ....errors import InvalidInput
from .columns import Cells
from .marks import bare

_OF_EDGES = ("_start", "_end", "_type")


@dataclass(frozen=True)
class Half:
    """The vertices or the edges of such a table."""

    of_edges: bool
    positions: list[int]
    foreign: dict[int, str]  # The other kind's columns.
    edge_positions: list[int]

    def select(self, rows: Cells, path: Path) -> Cells:
        for line, cells in rows:
            if any(cells[position] for position in self.edge_positions) == self.of_edges:
                if filled := [name for position, name in self.foreign.items() if cells[position]]:
                    kind = "an edge" if self.of_edges else "a vertex"
                    raise InvalidInput(f"{path} line {line}: the row is {kind}, but fills {filled[0]!r}; empty it")
                yield line, [cells[position] for position in self.positions]


def halves(header: Sequence[str]) -> list[Half]:
    """A property that both kinds have comes twice: before `_start` for vertices, and after it for edges."""
    names = list(map(bare, header))
    edge_positions = [position for position, name in enumerate(names) if name in _OF_EDGES]
    counts = Counter(text.partition(":")[0] for text in header)

    def belongs(position: int, of_edges: bool) -> bool:
        if names[position] in ("_labels", *_OF_EDGES):
            return (names[position] in _OF_EDGES) == of_edges
        if edge_positions and names[position] and counts[header[position].partition(":")[0]] > 1:
            return (position > edge_positions[0]) == of_edges
        return True

    def half(of_edges: bool) -> Half:
        own = [position for position in range(len(header)) if belongs(position, of_edges)]
        foreign = {position: text for position, text in enumerate(header) if not belongs(position, of_edges)}
        return Half(of_edges, own, foreign, edge_positions)

    if "_labels" not in names:
        return [Half(True, list(range(len(header))), {}, list(range(len(header))))]
    return [half(False), half(True)] if edge_positions else [half(False)]
