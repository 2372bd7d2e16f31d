"""The spellings of a date, a time of day and a range of times."""

import functools
import re
from typing import NamedTuple

_MONTHS = (
    "jan ene gen jän", "feb fév fev", "mar mär mrz maa", "apr avr abr", "may mai maj mei mag", "jun juin giu",
    "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_WEEKDAY = r"(?:[^\W\d]{2,10}\.?,? )??"
_NUMERIC_DATE = re.compile(rf"{_WEEKDAY}(\d{{1,4}}) ?([-/.年년]) ?(\d{{1,2}})(?: ?[-/.月월] ?(\d{{1,4}}))?[.日일]?")
_NAMED_DATE = re.compile(
    rf"{_WEEKDAY}(?:(?P<before>\d{{1,4}})(?:st|nd|rd|th|\.)?[- /]?)?(?P<month>[^\W\d]{{3,10}})\.?,?"
    r"(?:[- /]?(?P<after>\d{1,4})(?:st|nd|rd|th)?)?(?:,?[- /](?P<year>\d{2,4}))?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[t:_ ]?([0-2]\d)([0-5]\d)?([0-5]\d)?(z)?)?")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d{1,2})(?:[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?uhr| ?h\b)?"
)
_DATE_AND_LOOSE_CLOCK = re.compile(r"(\d+[-/.]\d+[-/.]\d+)[ t](\d{1,2})(?:\.([0-5]\d)(?:\.[0-5]\d)?)?(z?)")
_RESPELLINGS = (
    (re.compile(r"\(utc\)"), "utc"),
    (re.compile(r"^(\d{8}:\d{4})$"), r"\1z"),  # PVGIS's own spelling, always in UTC
    (re.compile(r"(?<!\d)(0?[23])[ab](?=:\d\d)"), r"\1"),  # the two passes through the hour that comes twice
    (re.compile(r"(?<= )(\d\d?)\.(\d\d ?[ap]m)"), r"\1:\2"),
    (re.compile(r"^t([0-2]\d)([0-5]\d)$"), r"\1:\2"),
    (re.compile(r"^(\d\d) (\d\d) (\d{4}) (?=\d\d?:)"), r"\1/\2/\3 "),
)
_HOUR_RANGE = re.compile(r"(\d{1,2}) ?- ?(\d{1,2})(?: ?h| ?uhr)?")
_OFFSET = re.compile(r" ?(?:(?:utc|gmt)?([+-])(\d{1,2}):?(\d\d)?(?![\d:/.])|(?:z|utc|gmt)\b)")
_ZONE_NAME = re.compile(r" ?\([^()]*\)|\[[a-z_/]+\]| [a-z]{1,3}[sdet]t\b(?<!gmt)")
_LONGEST = 100
DAY = 24 * 60  # in minutes
LONGEST_DAY = 25  # in hours
# The minutes of a slot by the number of them in a day, which may have 23 or 25 hours.
SLOTS = {hours * 60 // minutes: minutes for minutes in (5, 10, 15, 30, 60) for hours in (23, 24, 25)}


class Stamp(NamedTuple):
    date: str | None  # still as written: the order of day and month is decided for a whole column
    second: int | None  # of the day
    length: int | None = None  # of a range, in minutes
    offset: int | None = None  # from UTC, in minutes


NO_STAMP = Stamp(None, None)


@functools.lru_cache(maxsize=4096)
def read_stamp(cell: str, minus_is_offset: bool = False) -> Stamp | None:
    """`minus_is_offset` says whether '04:00-05:00' is a time in New York, or an hour's range."""
    if len(cell) > _LONGEST:
        return None
    text = cell.lower()
    for spelling, usual in _RESPELLINGS:
        text = spelling.sub(usual, text)
    if match := _COMPACT.fullmatch(text):
        second = None if match[4] is None else 3600 * int(match[4]) + 60 * int(match[5] or 0) + int(match[6] or 0)
        return Stamp(f"{match[1]}-{match[2]}-{match[3]}", second, offset=0 if match[7] else None)
    if match := _DATE_AND_LOOSE_CLOCK.fullmatch(text):
        text = f"{match[1]} {match[2]}:{match[3] or '00'}{match[4]}"
    if (match := _HOUR_RANGE.fullmatch(text)) and (int(match[2]) - int(match[1])) % 24 == 1:
        return Stamp(None, 3600 * int(match[1]), length=60)
    if not (clock := _CLOCK.search(text)):
        return Stamp(text, None) if any(year for year, _, _ in date_readings(text).values()) else None

    day, rest = re.sub(r"(?<=\d)t$|[ ,_-]+$", "", text[: clock.start()]), _ZONE_NAME.sub("", text[clock.end() :])
    if not day and date_readings(rest.strip(" ,")):
        day, rest = rest.strip(" ,"), ""
    offset = length = None
    if (zone := _OFFSET.match(rest)) and (minus_is_offset or not zone[0].strip().startswith("-")):
        offset, rest = read_offset(zone[0]), rest[zone.end() :]
    if rest:
        if not (end := _CLOCK.search(rest)) or not re.match(r" ?(-|to|bis|tot|à|a |/|~)", rest):
            return None
        length = round((_second(end) - _second(clock)) / 60) % DAY
    return Stamp(day or None, _second(clock), length, offset) if not day or date_readings(day) else None


def read_offset(text: str) -> int:
    """The minutes of an offset such as 'UTC+1' or '-03:30'."""
    match = re.search(r"([+-]) ?(\d\d?):?(\d\d)?", text)
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) if match else 0


def _second(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return 3600 * hour + 60 * int(clock["minute"] or 0) + int(clock["second"] or 0)


@functools.lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, tuple[int, int, int]]:
    """(year, month, day) under each order that the spelling allows. The year is 0 where there is none."""
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, third = int(match[1]), int(match[3]), match[4]
        if len(match[1]) == 4:
            return _under_every_order((first, second, int(third))) if third else {}
        readings = {"dmy": (_year(third), second, first), "mdy": (_year(third), first, second)}
        if third and len(third) <= 2 and len(match[1]) == len(match[3]) == 2:
            readings["ymd"] = (_year(match[1]), second, int(third))
        return readings
    if (match := _NAMED_DATE.fullmatch(text)) and (month := month_number(match["month"])):
        numbers = [number for number in match.group("before", "after", "year") if number]
        if numbers and len(numbers[0]) == 4:
            numbers.reverse()
        if numbers and len(numbers[0]) <= 2:
            return _under_every_order((_year(numbers[1] if numbers[1:] else None), month, int(numbers[0])))
    return {}


def month_number(name: str) -> int | None:
    starts = (number for number, names in enumerate(_MONTHS, 1) if name.lower().startswith(tuple(names.split())))
    return next(starts, None)


def _under_every_order(reading: tuple[int, int, int]) -> dict[str, tuple[int, int, int]]:
    return dict.fromkeys(("dmy", "mdy", "ymd"), reading)


def _year(digits: str | None) -> int:
    return 0 if digits is None else int(digits) if len(digits) > 2 else 1970 + (int(digits) + 30) % 100
