"""What every reader gives: a source of vertex rows or edge rows that can be read more than once."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from ...errors import InvalidInput
from ...items import Props


class VertexRow(NamedTuple):
    line: int
    id: str
    label: str
    props: Props
    dc: str | None = None
    region: str | None = None  # Such as a country: the vertices of one region share a home.


class EdgeRow(NamedTuple):
    line: int
    id: str | None
    src: str
    dst: str
    label: str
    props: Props
    undirected: bool = False


Row = TypeVar("Row", VertexRow, EdgeRow)


@dataclass(frozen=True, eq=False)
class Source(Generic[Row]):
    name: str
    format: str
    columns: dict[str, str]  # How each column was understood.
    rows: Callable[[], Iterator[Row]]
    length: int  # About how many lines there are, for progress.
    unit: str = "line"
    oddities: Counter[str] = field(default_factory=Counter)  # What the last reading met that the user should know.

    def refusal(self, line: int, problem: object) -> InvalidInput:
        return InvalidInput(f"{self.name} {self.unit} {line}: {problem}")


@dataclass
class Sources:
    """Everything that one import reads."""

    vertices: list[Source[VertexRow]] = field(default_factory=list)
    edges: list[Source[EdgeRow]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def extend(self, other: "Sources") -> None:
        self.vertices += other.vertices
        self.edges += other.edges
        self.notes += other.notes
