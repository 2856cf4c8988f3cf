"""What a user may say about the files of an import."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

MissingVertices = Literal["error", "create", "skip"]


@dataclass(frozen=True)
class ImportOptions:
    undirected: bool = False
    missing_vertices: MissingVertices = "error"  # For an edge whose end the vertex files lack.
    encoding: str | None = None  # For files that mark none.
    no_header: bool = False
    comments: bool = False  # Every line that starts like a comment is one.
    id_column: str | None = None
    source_column: str | None = None
    target_column: str | None = None
    home_column: str | None = None  # Vertices that agree in this column share a home.
    home_map: Mapping[str, str] | None = None  # From that column's values, or LDBC's countries, to DCs.
    vertex_label: str = ""  # For vertices without one.
    edge_label: str = ""
