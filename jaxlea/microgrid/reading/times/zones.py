"""A time zone that a file gives by name. It may be the site's and not that of the stamps, so it converts nothing."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo, available_timezones

from jaxlea.microgrid.reading.table.table import Table

_NAMED = re.compile(r"\b[A-Z]\w+(?:/[A-Z][\w-]+)+|\b(?:[ECMP][SDP]T|[CEW]ES?T|A[ECW][SD]T|NZ[SD]T|[BIJK]ST)\b")


def other_zones(table: Table, column: int, timezone: str, year: int) -> list[str]:
    """A warning if the header, a remark or a column names zones, and none keeps the clock of `timezone`."""
    constants = [each[0] for each in table.labels_by_column.values() if len(each) == 1]
    mentioned = _NAMED.findall("\n".join([table.names[column], *table.remark_lines, *constants]))
    zones = [name for name in mentioned if "/" not in name or name in available_timezones()]
    seasons = [datetime(year, month, 15, tzinfo=ZoneInfo(timezone)) for month in (1, 7)]

    def agrees(name: str) -> bool:
        if "/" in name:
            return all(day.replace(tzinfo=ZoneInfo(name)) == day for day in seasons)
        return name.replace("PT", "ST") in [day.tzname() for day in seasons]  # EPT is Eastern prevailing time

    if not zones or any(map(agrees, zones)):
        return []
    return [
        f"WARNING: {table.path.name} names the zone {zones[0]}, but its times carry no offset and are taken as those "
        f"of --timezone {timezone}. If they are not, give the file's own zone to --timezone."
    ]
