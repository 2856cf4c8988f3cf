"""Arrow's values as properties. The store has no dates or decimals; they become text that loses nothing."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from typing import Any

import pyarrow as pa

Convert = Callable[[Any], Any]

_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_DAY_S = 86_400
_CYCLE_S = 146_097 * _DAY_S  # The calendar repeats after these 400 years.
_EPOCH = datetime.datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=datetime.UTC)
_SAFE_S = range(-62_135_596_800 + 2 * _DAY_S, 253_402_300_800 - 2 * _DAY_S)  # Python's years, in any time zone.


def plain_values(column: pa.Array, in_ms: pa.Array | None = None) -> list[Any]:
    """Nanoseconds in 64 bits wrap round after 584 years, so an INT96 column comes a second time, `in_ms`."""
    counted, convert = _plan(column.type)
    values = (column if counted == column.type else column.cast(counted)).to_pylist()
    if in_ms is not None:
        values = _unwrapped(values, in_ms.cast(counted).to_pylist())
    return values if convert is None else [None if value is None else convert(value) for value in values]


def _plan(kind: pa.DataType) -> tuple[pa.DataType, Convert | None]:
    """The type with integers in place of times, and what makes a property of a value of that type."""
    types = pa.types
    if types.is_struct(kind):
        plans = {field.name: _plan(field.type) for field in kind}
        converts = {name: _or_none(convert) for name, (_, convert) in plans.items()}
        counted = pa.struct([field.with_type(plans[field.name][0]) for field in kind])
        return counted, lambda value: {name: converts[name](inner) for name, inner in value.items()}
    if types.is_map(kind):
        (keys, convert_key), (items, convert_item) = _plan(kind.key_type), _plan(kind.item_type)
        key, item = _or_none(convert_key), _or_none(convert_item)
        counted = kind if (keys, items) == (kind.key_type, kind.item_type) else pa.map_(keys, items)
        return counted, lambda pairs: [[key(name), item(inner)] for name, inner in pairs]
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        inner, convert = _plan(kind.value_type)
        each = _or_none(convert)
        counted = kind if inner == kind.value_type else pa.large_list(inner)
        return counted, convert and (lambda values: list(map(each, values)))
    if types.is_timestamp(kind):
        zone = kind.tz and pa.scalar(0, pa.timestamp("s", kind.tz)).as_py().tzinfo
        return pa.int64(), lambda count, scale=_NS[kind.unit]: _moment(count * scale, zone)
    if types.is_date32(kind):
        return pa.int32(), lambda days: _moment(days * _DAY_S * 10**9, None).partition("T")[0]
    if types.is_date64(kind):
        return pa.int64(), lambda ms: _moment(ms * 10**6, None).partition("T")[0]
    if types.is_time(kind):
        counted = pa.int32() if types.is_time32(kind) else pa.int64()
        return counted, lambda count, scale=_NS[kind.unit]: _moment(count * scale, None).partition("T")[2]
    if types.is_duration(kind):
        return pa.int64(), lambda count: _duration(count, kind)
    plain = types.is_integer, types.is_floating, types.is_boolean, types.is_string, types.is_large_string
    return kind, None if any(test(kind) for test in plain) else _storable


def _or_none(convert: Convert | None) -> Convert:
    return lambda value: value if value is None or convert is None else convert(value)


def _moment(ns: int, zone: datetime.tzinfo | None) -> str:
    """ISO 8601, in which a year before 0 or after 9999 has a sign."""
    seconds, fraction_ns = divmod(ns, 10**9)
    cycles = 0
    if seconds not in _SAFE_S:
        cycles = (seconds - _SAFE_S.start) // _CYCLE_S if seconds < 0 else (seconds - _SAFE_S.stop) // _CYCLE_S + 1
    since = datetime.timedelta(seconds=seconds - cycles * _CYCLE_S)
    moment = (_EPOCH_UTC + since).astimezone(zone) if zone else _EPOCH + since
    text, year = moment.isoformat(), moment.year + 400 * cycles
    return f"{year:{'04' if 0 <= year <= 9999 else '+05'}}{text[4:19]}{_fraction(fraction_ns)}{text[19:]}"


def _fraction(ns: int) -> str:
    return f".{ns:09}" if ns % 1000 else f".{ns // 1000:06}" if ns else ""


def _duration(count: int, kind: pa.DataType) -> str:
    try:
        return str(pa.scalar(count, kind).as_py())
    except (ValueError, OverflowError):  # Python's durations end at microseconds, and at a billion days.
        seconds, ns = divmod(count * _NS[kind.unit], 10**9)
        days, seconds = divmod(seconds, _DAY_S)
        return f"{days} days, " * bool(days) + f"{datetime.timedelta(seconds=seconds)}{_fraction(ns)}"


def _unwrapped(fine: Any, coarse: Any) -> Any:
    """Only the times differ between the two readings."""
    if isinstance(fine, dict):
        return {name: _unwrapped(inner, coarse[name]) for name, inner in fine.items()}
    if isinstance(fine, list | tuple):
        return list(map(_unwrapped, fine, coarse))
    if type(fine) is int and fine != coarse:
        return coarse * 10**6 + (fine - coarse * 10**6 + 2**63) % 2**64 - 2**63
    return fine


def _storable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _storable(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(inner) for inner in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if isinstance(value, decimal.Decimal | datetime.timedelta | uuid.UUID) else value
