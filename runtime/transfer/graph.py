"""What import and export need of a store."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, Protocol

from ...model.items import Edge, Vertex
from ...model.topology import Topology


class Found(Protocol):
    @property
    def vertices(self) -> Mapping[str, Vertex]: ...

    @property
    def edges(self) -> Mapping[str, Edge]: ...


class StoredGraph(Protocol):
    """The part of the sync client that moves whole graphs."""

    @property
    def topology(self) -> Topology: ...

    def read(
        self,
        vertices: Iterable[str] = (),
        edges: Iterable[str] = (),
        *,
        consistency: Literal["session", "strong"] = ...,
    ) -> Found: ...

    def put_many(
        self, vertices: Iterable[Vertex] = (), edges: Iterable[Edge] = (), *, overwrite: bool = True
    ) -> None: ...

    def V(self, *ids: str, consistency: Literal["session", "strong"] = ...) -> Any: ...

    def scan_vertices(self) -> Iterator[Vertex]: ...

    def scan_edges(self) -> Iterator[Edge]: ...
