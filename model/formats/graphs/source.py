"""What every reader gives: a source of vertex rows or edge rows that can be read more than once."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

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


class Block(NamedTuple):
    """Directed edge rows that follow one another, as Arrow's arrays."""

    ids: Any  # Null where a row gives none.
    src: Any
    dst: Any
    bodies: Any  # Labels and properties, packed and within the limits.


class Irregular(Exception):
    """The next block has something that only a reading row by row can take, or refuse with its line."""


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
    # The same rows by column, given the label of those that have none. It is far faster, but may be `Irregular`.
    blocks: Callable[[str], Iterator[Block]] | None = None

    def refusal(self, line: int, problem: object) -> InvalidInput:
        return InvalidInput(f"{self.name} {self.unit} {line}: {problem}")


@dataclass
class Sources:
    """Everything that one import reads."""

    vertices: list[Source[VertexRow]] = field(default_factory=list)
    edges: list[Source[EdgeRow]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    bare_vertices: list[Source[VertexRow]] = field(default_factory=list)  # Only named, as an edge's ends are.

    def extend(self, other: "Sources", unread_folders: Mapping[str, str] | None = None) -> None:
        """`unread_folders` are the `name=value` folders above a file whose format takes no columns from them."""
        self.bare_vertices += other.bare_vertices
        self.vertices += other.vertices
        self.edges += other.edges
        self.notes += other.notes
        if unread_folders and (files := [*other.vertices, *other.edges]):
            names = ", ".join(f"{name}={value}" for name, value in unread_folders.items())
            self.notes.append(f"{files[0].name}: only plain tables take columns from folders, so {names} is not read")


def first_label(labels: Sequence[str], props: Props) -> str:
    """A vertex has one label here, so several become a property too."""
    if len(labels) > 1:
        props.setdefault("labels", list(labels))
    return labels[0]
