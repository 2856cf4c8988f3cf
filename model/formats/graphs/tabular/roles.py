"""The roles that a header leaves in doubt, judged by the cells: vertices or edges, and direction or label."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from ....errors import InvalidInput
from ...tables import column_key
from ..options import ImportOptions, find_column
from ..values import shell_word
from .columns import IS_UNDIRECTED, VERTEX_NAMES, Columns, understand
from .end_names import guess_ends

Glance = Callable[[int], Iterable[str]]  # From a column's position to its cells.

_GLANCE_CELLS = 1000
_MATCHED_ENDS = {"src": ("dst", "dest", "tgt", "trg"), "source": ("target", "dest"), "from": ("to",)}


def judge_roles(
    name: str, header: Sequence[str], options: ImportOptions, cells: Glance, beside_vertices: bool
) -> tuple[Columns, list[str]]:
    """The meaning of a header that `understand` accepts, and a note on each guess."""

    def glance(position: int) -> list[str]:
        return [cell[:256] for cell in islice(filter(None, cells(position)), _GLANCE_CELLS)]

    columns, notes = understand(header, options), []
    assert columns is not None
    if columns.dialect:
        return columns, notes
    if not columns.of_edges:
        return columns, _vertex_notes(columns, options)
    if not _is_given(columns, "source", options.source_column) and (
        as_vertices := understand(header, options, of_vertices=True)
    ):
        chosen, notes = _vertices_or_edges(name, as_vertices, columns, options, glance, beside_vertices)
        if not chosen.of_edges:
            return chosen, notes

    direction = next((position for position, text in enumerate(header) if column_key(text) == "type"), None)
    named = options.label_column, options.id_column, options.source_column, options.target_column
    if direction is not None and not options.is_property("type") and not find_column("type", filter(None, named)):
        values = glance(direction)
        if values and 2 * sum(value.lower() in IS_UNDIRECTED for value in values) >= len(values):
            columns = understand(header, options, direction=direction) or columns
            notes.append(
                f"the column {header[direction]!r} says which edges are undirected, and those are stored both ways; "
                f"--directed stores each once, and --label-column {header[direction]} makes it the label"
            )
    label = header[columns.roles["label"]] if "label" in columns.roles else "label"
    if column_key(label) != "label" and not _is_given(columns, "label", options.label_column):
        notes.append(f"the column {label!r} gives the labels; --property-column {shell_word(label)} keeps it as it is")
    return columns, notes


def ends_option(source: str, target: str) -> str:
    return f"--source-column {shell_word(source)} --target-column {shell_word(target)}"


def _vertices_or_edges(
    name: str, vertices: Columns, edges: Columns, options: ImportOptions, glance: Glance, beside_vertices: bool
) -> tuple[Columns, list[str]]:
    """A table has an id, and the usual names of two ends. `--id-column` may mean a vertex's id or an edge's."""
    src, dst = edges.roles["source"], edges.roles["target"]
    own_id, source, target = (edges.header[at] for at in (vertices.roles["id"], src, dst))
    id_is_given = _is_given(vertices, "id", options.id_column)
    if beside_vertices and not id_is_given:  # Ends that are no vertices will be refused.
        return edges, []
    signs_of_edges = (
        beside_vertices
        + (max(src, dst) < min(edges.properties, default=len(edges.header)))
        + (not set(glance(src)).isdisjoint(glance(dst)))
        + (column_key(own_id) not in VERTEX_NAMES["id"])
        - (dst < src)
    )
    as_edges = f"{ends_option(source, target)} for edges"
    if id_is_given and signs_of_edges < 2:
        return vertices, [f"read as vertices, with the id {own_id!r}; give also {as_edges}"]
    way_out = f"--property-column {shell_word(source)}" if id_is_given else f"--id-column {shell_word(own_id)}"
    if signs_of_edges < 0 and not _are_matched(source, target):
        raise InvalidInput(
            f"{name}: the column {own_id!r} suggests vertices, and {source!r} and {target!r} suggest edges; "
            f"give {way_out} for vertices, or {as_edges}"
        )
    note = f"read as edges from {source!r} to {target!r}, with the id {own_id!r}; give {way_out} for vertices"
    return edges, [note] if id_is_given or signs_of_edges < 2 else []


def _vertex_notes(columns: Columns, options: ImportOptions) -> list[str]:
    names = list(columns.properties.values())
    if _is_given(columns, "id", options.id_column) or not (ends := guess_ends(names)):
        return []
    return [f"read as vertices; give {ends_option(names[ends[0]], names[ends[1]])} for edges"]


def _are_matched(source: str, target: str) -> bool:
    source, target = column_key(source), column_key(target)
    return source not in _MATCHED_ENDS or target.startswith(_MATCHED_ENDS[source])


def _is_given(columns: Columns, role: str, option: str | None) -> bool:
    if not option or role not in columns.roles:
        return False
    position = columns.roles[role]
    name = columns.header[position] or f"column_{position + 1}"
    return find_column(option, (name, name.rpartition(":")[0])) is not None
