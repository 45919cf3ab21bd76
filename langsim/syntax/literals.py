"""The values of number, duration, instant and text tokens."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from langsim.diagnostics import Diagnostic
from langsim.model.values import ESCAPES, UNITS

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?)(.*)")
_ESCAPE = re.compile(r"\\(?:u\{([0-9a-fA-F]{1,6})\}|u([0-9a-fA-F]{4})|(.))")
_LONG_UNITS = {"m": "min", "sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h"}
_LONG_UNITS |= {"day": "d", "week": "w"} | {unit: unit for unit in UNITS}


def unit_meant(word: str) -> str | None:
    """The unit that a word such as `minutes` or `H` stands for."""
    return _LONG_UNITS.get(word.lower()) or _LONG_UNITS.get(word.lower().removesuffix("s"))


def number(token: str) -> int | float | timedelta:
    """`3`, `0.25`, `1e6`, `20min` or `1h30min`."""
    match = _NUMBER.fullmatch(token.replace("_", ""))
    assert match
    digits, rest = match.groups()
    if len(digits) > 300 or not math.isfinite(float(digits)):
        raise Diagnostic("this number is too large")
    if not rest:
        return int(digits) if digits.isdigit() else float(digits)
    total = Decimal(0)
    for amount, unit in re.findall(r"([0-9]+)?([^0-9]*)", rest)[:-1]:
        if unit not in UNITS:
            close = unit_meant(unit)
            hint = f"write {amount or digits}{close}" if close else None
            hint = hint or "the units are ms, s, min, h, d and w"
            raise Diagnostic(f"`{unit}` is not a unit" if unit else "a unit is missing", hint=hint)
        micros = UNITS[unit] // timedelta(microseconds=1)
        total += Decimal(amount or digits if float(digits) or amount else 0) * micros
    try:
        return timedelta(microseconds=round(total))
    except OverflowError:
        raise Diagnostic("this duration is too long") from None


def instant(token: str) -> datetime:
    """A date, or a date and a time. With no offset it is UTC."""
    try:
        value = datetime.fromisoformat(token)
    except ValueError as error:
        raise Diagnostic(f"`{token}` is not an instant: {error}") from None
    return value if value.tzinfo else value.replace(tzinfo=UTC)


def clock(token: str) -> int:
    """A time of day as seconds after midnight, 24:00 included."""
    hours, minutes, seconds = map(int, [*token.split(":"), "0"][:3])
    total = 3600 * hours + 60 * minutes + seconds
    if minutes > 59 or seconds > 59 or total > 86400:
        raise Diagnostic(f"`{token}` is not a time of day", hint="a day runs from 00:00 to 24:00")
    return total


def text(token: str) -> str:
    """A name as it stands, or what is between a pair of quotes or backquotes.

    An accent is the same whether it was saved with its letter or apart from it.
    """
    token = unicodedata.normalize("NFC", token)

    def unescaped(match: re.Match[str]) -> str:
        code = int(match[1] or match[2] or "-1", 16)
        if 0 <= code <= 0x10FFFF and not 0xD800 <= code <= 0xDFFF:
            return chr(code)
        if match[3] in ESCAPES:
            return ESCAPES[match[3]]
        hint = "write a backslash as \\\\, and use / in paths"
        raise Diagnostic(f"`{match[0]}` is not an escape", hint=hint)

    return _ESCAPE.sub(unescaped, token[1:-1]) if token[0] in '"`' else str(token)
