"""Dates and times of day, as instruments and spreadsheets write them."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

DAY = 86400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MOMENT = re.compile(
    r"""
    (?:
        (?P<year>\d{4}) (?: [-/.] (?P<month>\d\d?) [-/.] (?P<day>\d\d?) | - (?P<only>\d\d) )
      | (?P<a>\d\d?) (?P<mark>[-/.]) (?P<b>\d\d?) (?P=mark) (?P<c>\d{4}|\d\d)
      | (?: (?P<before>\d\d?) [- ] )? (?P<name>[a-z]{3,9}) (?: [ ] (?P<after>\d\d?) ,? )?
        [- ] (?P<named_year>\d{4}|\d\d)
    )?
    (?:
        (?: ^ | T | ,?[ ]+ | _ )
        (?P<hour>\d{1,6}) : (?P<minute>\d\d) (?: : (?P<second>\d\d) )? (?: [.,:] (?P<part>\d+) )?
        [ ]? (?P<half>[ap]m)? [ ]? (?: Z | UTC | (?P<sign>[+-]) (?P<zone>\d\d :? (?:\d\d)?) )?
    )?
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


class Moment(NamedTuple):
    """A date or a time, in seconds. 01/03/2024 has two readings; an impossible one is NaN."""

    day_first: float
    month_first: float
    has_date: bool


def _days(year: str, month: object, day: object) -> float:
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return (date(full, int(str(month)), int(str(day))) - date(2000, 1, 1)).days
    except ValueError:
        return np.nan


def _dates(found: re.Match[str]) -> tuple[float, float] | None:
    if found["c"]:
        return _days(found["c"], found["b"], found["a"]), _days(found["c"], found["a"], found["b"])
    if found["year"]:
        days = _days(found["year"], found["month"] or found["only"], found["day"] or 1)
    elif found["name"]:
        name = found["name"][:3].lower()
        month = _MONTHS.index(name) + 1 if name in _MONTHS else 0
        days = _days(found["named_year"], month, found["before"] or found["after"] or 1)
    else:
        return None
    return days, days


def _clock(found: re.Match[str]) -> float:
    if not found["hour"]:
        return 0
    hour, minute, part = int(found["hour"]), int(found["minute"]), float(f"0.{found['part'] or 0}")
    if found["part"] and not found["second"]:  # minutes and seconds, as Excel saves them
        return 60 * hour + minute + part
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    zone = (found["zone"] or "").replace(":", "").ljust(4, "0")
    ahead = (60 * int(zone[:2]) + int(zone[2:])) * (-1 if found["sign"] == "-" else 1)
    return 3600 * hour + 60 * (minute - ahead) + int(found["second"] or 0) + part


def moment(cell: str) -> Moment | None:
    if not cell or (found := _MOMENT.fullmatch(cell)) is None:
        return None
    days, clock = _dates(found), _clock(found)
    if days is None:
        return Moment(clock, clock, has_date=False)
    if np.isnan(days[0]) and np.isnan(days[1]):
        return None
    return Moment(DAY * days[0] + clock, DAY * days[1] + clock, has_date=True)
