"""Time zones by name."""

import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo

from langsim.diagnostics import Diagnostic, did_you_mean


def find_zone(name: str) -> tzinfo:
    """The zone for a name such as `Europe/Rome`, or for a fixed offset such as `-05:00`."""
    if name == "UTC":
        return UTC
    if fixed := re.fullmatch(r"([+-])([01]\d|2[0-3]):([0-5]\d)", name):
        ahead = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(ahead if fixed[1] == "+" else -ahead)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, sorted(zoneinfo.available_timezones()))
        hint = hint or 'write a name such as "Europe/Rome", or an offset such as "-05:00"'
        raise Diagnostic(f'there is no time zone "{name}"', hint=hint) from None
