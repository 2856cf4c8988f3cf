"""Matrix Market, streamed: an entry is an edge from its row to its column. scipy's reader holds the whole matrix."""

import re
from collections.abc import Iterator
from pathlib import Path

from ....errors import InvalidInput, unknown
from ....items import Props
from ...text import count_lines, numbered_lines, open_text
from ..options import ImportOptions
from ..source import EdgeRow, Source, Sources, VertexRow

MAX_VERTICES_WITHOUT_ENTRIES = 100_000

_BANNER = re.compile(r"\s*%+\s?MatrixMarket\b", re.IGNORECASE)
_VALUE_NAMES = {
    **dict.fromkeys(("real", "double", "integer", "unsigned-integer"), ("weight",)),
    "complex": ("real", "imaginary"),
    "pattern": (),
}
_BANNER_WORDS = {
    "object": ("matrix",),
    "format": ("coordinate", "array"),
    "field": _VALUE_NAMES,
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


def is_matrix_market(lines: list[str]) -> bool:
    return any(map(_BANNER.match, lines))


def read_matrix_market(path: Path, options: ImportOptions) -> Sources:
    matrix, notes = _Matrix(path, options.encoding), []
    is_square = matrix.height == matrix.width
    row, column = ("", "") if is_square else ("row:", "column:")
    signs = {"skew-symmetric": (-1, -1), "hermitian": (1, -1)}.get(matrix.symmetry)  # Of the entry opposite.
    is_symmetric = matrix.symmetry == "symmetric"

    def edges() -> Iterator[EdgeRow]:
        for line, i, j, props in matrix.entries():
            yield EdgeRow(line, None, f"{row}{i}", f"{column}{j}", "", props, is_symmetric)
            if signs and i != j and not options.directed:
                opposite = {name: value * sign for (name, value), sign in zip(props.items(), signs, strict=False)}
                yield EdgeRow(line, None, str(j), str(i), "", opposite)

    def vertices() -> Iterator[VertexRow]:
        for prefix, count in {row: matrix.height, column: matrix.width}.items():
            yield from (VertexRow(matrix.size_line, f"{prefix}{n}", "", {}) for n in range(1, count + 1))

    length = count_lines(path)
    most = 2 * length + MAX_VERTICES_WITHOUT_ENTRIES
    keeps_all = (matrix.height if is_square else matrix.height + matrix.width) <= most
    if not keeps_all:
        notes.append(f"over {MAX_VERTICES_WITHOUT_ENTRIES:,} rows and columns have no entry, and give no vertices")
    if not is_square:
        notes.append("the matrix is not square, so its rows and columns are different vertices: row:1 and column:1")
    if matrix.symmetry != "general" and not options.directed:
        notes.append(f"the matrix is {matrix.symmetry}, so each edge is stored both ways; --directed stores each once")
    kind = "integer" if "integer" in matrix.field else "number"
    meanings = {"row": "source", "column": "target"} | dict.fromkeys(_VALUE_NAMES[matrix.field], f"{kind} property")
    return Sources(
        edges=[Source(str(path), f"Matrix Market, {matrix.symmetry}", meanings, edges, length)],
        notes=[f"{path}: {note}" for note in notes],
        bare_vertices=[Source(str(path), "Matrix Market rows", {}, vertices, 1)] if keeps_all else [],
    )


class _Matrix:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self._path, self._encoding = path, encoding
        with open_text(path, encoding) as file:
            lines = ((line, text.lstrip("\ufeff")) for line, text in numbered_lines(file, path))
            self._banner_line, banner = next((line, text) for line, text in lines if _BANNER.match(text))
        words = _cells(_BANNER.sub("", banner).lower())
        if len(words) < 4:
            raise self._refusal(self._banner_line, "write it as in `%%MatrixMarket matrix coordinate real general`")
        for word, (what, known) in zip(words, _BANNER_WORDS.items(), strict=False):
            if word not in known:
                raise self._refusal(self._banner_line, unknown(what, word[:40], known))
        self._is_dense, self.field, self.symmetry = words[1] == "array", words[2], words[3]
        if self._is_dense and self.field == "pattern":
            raise self._refusal(self._banner_line, "an array has values; write `coordinate` for a pattern")
        self.size_line, sizes = next(self._lines(), (self._banner_line, []))
        wanted = ["rows", "columns", "entries"][: 2 if self._is_dense else 3]
        if len(sizes) != len(wanted) or not all(size.isdecimal() and len(size) < 19 for size in sizes):
            problem = f"{' '.join(sizes)[:60]!r} is not the matrix's size; write its {', '.join(wanted)}"
            raise self._refusal(self.size_line, problem)
        self.height, self.width, *count = map(int, sizes)
        if self.symmetry != "general" and self.height != self.width:
            raise self._refusal(self.size_line, f"a {self.symmetry} matrix is square; correct the size")
        side = self.height - (self.symmetry == "skew-symmetric")
        dense_count = self.height * self.width if self.symmetry == "general" else side * (side + 1) // 2
        self._count = count[0] if count else dense_count

    def entries(self) -> Iterator[tuple[int, int, int, Props]]:
        """The line, row, column and values of each. An array's zeros are no edges."""
        names, parse = _VALUE_NAMES[self.field], int if "integer" in self.field else _real
        parts = [*([] if self._is_dense else ["row", "column"]), *names]
        lines, places, count = self._lines(), self._places(), 0
        next(lines, None)
        for count, (line, cells) in enumerate(lines, 1):
            if count > self._count:
                raise self._refusal(line, f"line {self.size_line} promises only {self._count:,} entries; correct it")
            try:
                if len(cells) != len(parts):
                    raise ValueError
                i, j = next(places) if self._is_dense else (int(cells[0]), int(cells[1]))
                props = dict(zip(names, map(parse, cells[len(parts) - len(names) :]), strict=True))
            except ValueError:
                problem = f"{' '.join(cells)[:60]!r} is no {self.field} entry; write its {', '.join(parts)}"
                raise self._refusal(line, problem) from None
            if not (1 <= i <= self.height and 1 <= j <= self.width):
                problem = f"the entry is outside the {self.height} by {self.width} matrix; count from 1"
                raise self._refusal(line, problem)
            if not self._is_dense or any(props.values()):
                yield line, i, j, props
        if count < self._count:
            problem = f"it promises {self._count:,} entries, and {count:,} follow; correct it, or copy the file again"
            raise self._refusal(self.size_line, problem)

    def _places(self) -> Iterator[tuple[int, int]]:
        """An array goes down each column, or down its part below the diagonal."""
        for j in range(1, self.width + 1):
            top = 1 if self.symmetry == "general" else j + (self.symmetry == "skew-symmetric")
            yield from ((i, j) for i in range(top, self.height + 1))

    def _lines(self) -> Iterator[tuple[int, list[str]]]:
        with open_text(self._path, self._encoding) as file:
            for line, text in numbered_lines(file, self._path):
                if line > self._banner_line and (cells := _cells(text)) and cells[0][0] not in "%#":
                    yield line, cells

    def _refusal(self, line: int, problem: str) -> InvalidInput:
        return InvalidInput(f"{self._path} line {line}: {problem}")


def _cells(text: str) -> list[str]:
    """A spreadsheet separates with commas, or with semicolons or tabs where the comma is the decimal mark."""
    if "," in text and ";" not in text and "\t" not in text and not re.search(r"\d +[-\d]", text):
        text = text.replace(",", " ")
    return text.replace(";", " ").replace("\x1a", "").split()


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # Fortran writes 1.5D+03.
        return float(text.lower().replace("d", "e").replace(",", "."))
