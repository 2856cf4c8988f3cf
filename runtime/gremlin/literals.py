"""The words of a script: its tokens, and the values that numbers and quoted text spell."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

from ...actors.traversal.language.faults import MAX_DIGITS
from ...actors.traversal.language.values import Long, checked_number

_WORD = re.compile(
    r"""
    (?P<space>\s++ | //[^\n]*+ | /\*.*?\*/)
    | (?P<text>"(?>(?:[^"\\]++|\\.)*)" | '(?>(?:[^'\\]++|\\.)*)')
    | (?P<number>[-+]? (?:0[xX][0-9a-fA-F_]++ | [0-9][0-9_]*+ (?:\.[0-9][0-9_]*+)? (?:[eE][-+]?[0-9]++)?) [a-zA-Z]?)
    | (?P<name>[-+]Infinity | (?:[^\W\d]|\$)[\w$]*+)
    | (?P<mark>\.\. | [()\[\]{},.:;])
    | (?P<stray>.+)
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u+[0-9a-fA-F]{4}|[0-3][0-7]{2}|[0-7]{1,2}|\r?\n|.)", re.DOTALL)
_ESCAPES = {"b": "\b", "t": "\t", "n": "\n", "f": "\f", "r": "\r", "\n": "", "\r\n": "", **{c: c for c in "\"'\\$"}}


class Word(NamedTuple):
    kind: str  # A group of `_WORD`, or "end".
    text: str
    at: int


def words_of(script: str) -> list[Word]:
    found = (Word(each.lastgroup or "", each[0], each.start()) for each in _WORD.finditer(script))
    return [*(word for word in found if word.kind != "space"), Word("end", "", len(script))]


def text_of(quoted: str) -> str:
    """`$` means nothing special, as nothing is evaluated."""

    def unescape(escape: re.Match[str]) -> str:
        code = escape[1]
        if code in _ESCAPES:
            return _ESCAPES[code]
        if code[0] in "01234567" or len(code) > 4:
            return chr(int(code[-4:], 16) if code[0] == "u" else int(code, 8))
        raise ValueError(f"\\{code} is no escape; for a backslash, write two")

    if "\\" not in quoted:
        return quoted[1:-1]
    return _ESCAPE.sub(unescape, quoted[1:-1]).encode("utf-16", "surrogatepass").decode("utf-16")


def number_of(written: str) -> Any:
    if len(written) > MAX_DIGITS:
        raise ValueError(f"a number has more than the limit of {MAX_DIGITS} digits")
    text = written.replace("_", "").lower()
    is_hex = "0x" in text
    suffix = text[-1] if text[-1] in ("snil" if is_hex else "bsnilfdm") else ""
    digits = text.removesuffix(suffix)
    if suffix == "m":
        return checked_number(Decimal(digits))
    if not is_hex and (suffix in ("f", "d") or (not suffix and ("." in digits or "e" in digits))):
        return float(digits)
    number = checked_number(int(digits, 16 if is_hex else 8 if digits.lstrip("+-").startswith("0") else 10))
    return Long(number) if suffix == "l" else number
