"""Texts that stand for no value, such as `\\N`, `NULL` and `NA`."""

from ..tables import column_key
from .options import ImportOptions

ALWAYS_NULL = "\\N"
USUAL_NULLS = frozenset({ALWAYS_NULL, "NULL", "null", "Null", "NA", "N/A", "n/a", "#N/A", "<NA>", "None"})


class Nulls:
    """Unless the user names the markers, the usual ones count only among numbers: `NA` is also Namibia's code."""

    def __init__(self, options: ImportOptions) -> None:
        self.are_given = options.nulls is not None
        self.by_column: dict[str, set[str]] = {}
        self._everywhere: set[str] = set()
        for given in options.nulls or ():
            column, is_scoped, text = given.partition("=")
            if is_scoped and column:
                self.by_column.setdefault(column, set()).add(text)
            elif given:
                self._everywhere.add(text if is_scoped else given)
        self._replace_usual = self.are_given and bool(self._everywhere or "" in (options.nulls or ()))
        usual = () if self._replace_usual else USUAL_NULLS
        self.candidates = frozenset(self._everywhere.union(usual, *self.by_column.values()) - {""})

    def asked(self, column: str, in_quotes: bool = False) -> set[str]:
        """The markers that the user names. Quotes make text of those that are not named with their column."""
        scoped = (texts for name, texts in self.by_column.items() if column_key(name) == column_key(column))
        return set().union(() if in_quotes else self._everywhere, *scoped)

    def of(self, column: str, is_text: bool, in_quotes: bool = False) -> set[str]:
        usual = () if self._replace_usual else {ALWAYS_NULL} if is_text else USUAL_NULLS
        return self.asked(column, in_quotes and is_text).union(usual)
