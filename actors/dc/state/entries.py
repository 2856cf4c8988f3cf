"""How a log's entries are stored."""

from enum import IntEnum
from struct import Struct

HEADER = Struct(">QI")  # Stays at the home: the number of the change, and how many bytes are items already billed.


class Entry(IntEnum):
    """Each is followed by its item's key, which may be empty, and then by what is said here."""

    FILL = 0  # The record and the whole adjacency.
    PUT = 1  # The record.
    ARC = 2  # The vertex's new stamp, one arc, and whether it is there.
    DROP = 3  # The item's stamp.
    ROWS = 4  # A table, and rows of it, packed. A row with no value is gone.
    RESET = 5  # Nothing. The destination forgets the chores that it has been sent.
    FILLS = (
        6  # Items of one kind: their keys, their packed records, their arcs' rows and values in turn, and their bytes.
    )


def log_row(dc: int, number: int) -> bytes:
    return bytes((dc,)) + number.to_bytes(8)
