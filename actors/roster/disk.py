"""What the roster's protocols need of a DC's disk."""

from typing import Any, Protocol, TypeVar

T = TypeVar("T")


class Disk(Protocol):
    @property
    def changes(self) -> int:
        """The number of changes on it, of every kind."""
        ...

    def load(self, name: str, kind: type[T]) -> T | None: ...

    def save(self, name: str, value: Any) -> None:
        """On disk when this returns."""

    def save_soon(self, name: str, value: Any) -> None:
        """On disk with the next change."""
