"""Writing text so that a spreadsheet keeps it as text."""

import re

# Text that a spreadsheet would run as a formula or turn into a number, a date or a truth value, or that a reader
# would trim or take for a comment. A plain integer of up to 11 digits is shown and saved as it is.
_FRAGILE = re.compile(
    r"""[=+\-@'\s\#%/\ufeff\x1a]
    | (?!(0|[1-9][0-9]{0,10})\Z) [$(.]*[0-9] [0-9.,:/e+\-%\ )]*\Z
    | (true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-\ ]?[0-9]+)\Z""",
    re.IGNORECASE | re.VERBOSE,
)


def shield(text: str) -> str:
    return f"'{text}" if _FRAGILE.match(text) else text
