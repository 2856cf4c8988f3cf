"""What a user may say about the files of an import. Each option wins over what a reader would guess."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ..escapes import Escape
from ..tables import column_key

MissingVertices = Literal["error", "create", "skip"]
IdSpelling = Literal["whole", "as-written"]


@dataclass(frozen=True)
class ImportOptions:
    undirected: bool = False
    directed: bool = False  # Also where a file says that its edges are undirected.
    missing_vertices: MissingVertices = "error"  # For an edge whose end the vertex files lack.
    all_new: bool = False  # An edge without an id is added even if an earlier import stored its equal.
    encoding: str | None = None  # For files that mark none.
    separator: str | None = None
    escape: Escape | None = None
    header: bool = False
    no_header: bool = False
    comments: bool = False  # Every line that starts like a comment is one.
    nulls: Sequence[str] | None = None  # Each is a text, or COLUMN=TEXT.
    ids: IdSpelling | None = None  # Whether the vertex `12.0` is `12`.
    id_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    label_column: str | None = None
    property_columns: Sequence[str] = ()  # Their names give them no other role.
    types: Mapping[str, str] = field(default_factory=dict)  # By column, as `values.asked_type` names them.
    home_column: str | None = None  # Vertices that agree in this column share a home.
    home_map: Mapping[str, str] | None = None  # From that column's values, or LDBC's countries, to DCs.
    vertex_label: str = ""  # For vertices without one.
    edge_label: str = ""

    def is_property(self, column: str) -> bool:
        return column_key(column) in map(column_key, self.property_columns)

    def type_of(self, column: str) -> str | None:
        return next((kind for name, kind in self.types.items() if column_key(name) == column_key(column)), None)


def find_column(wanted: str | None, names: Iterable[str]) -> str | None:
    """The name that an option means: the same, or else one that differs only in letter case and spacing."""
    alike = [name for name in names if wanted and column_key(name) == column_key(wanted)]
    return wanted if wanted in alike else next(iter(alike), None)
