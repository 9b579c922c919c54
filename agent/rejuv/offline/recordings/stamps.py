"""The time at the start of a line, as `date` writes it in the common languages and formats."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from rejuv.offline.recordings.model import DAY

#: How each month's name begins in English, German, French, Spanish, Italian, Portuguese, Dutch,
#: the Nordic languages, Polish and Russian.
_MONTHS = (
    "jan jän ene gen sty янв",
    "feb fév fev lut фев",
    "mar mär mrz mrt maa мар",
    "apr avr abr kwi апр",
    "may mai mag mei maj мая май",
    "jun juin giu cze июн",
    "jul juil lug lip июл",
    "aug aoû aou ago sie авг",
    "sep set wrz сен",
    "oct okt ott out paź окт",
    "nov lis ноя",
    "dec dez déc dic des gru дек",
)
_NUMBERS = {start: at for at, starts in enumerate(_MONTHS, start=1) for start in starts.split()}
_MONTH = rf"(?i:(?:{'|'.join(_NUMBERS)})[^\W\d_]{{0,7}})\.?"
_WEEKDAY = r"\(?[^\W\d_]{1,12}\)?\.?,?"
_DAY_AND_MONTH = re.compile(rf"\b(\d\d?)\.?[ -](?:de )?({_MONTH})")
_MONTH_AND_DAY = re.compile(rf"\b({_MONTH}) +(\d\d?)\b")
_YEAR = r"(?:19|20)\d\d"

_DATE = (
    rf"(?:{_WEEKDAY} +)?(?:\d\d?\.?[ -](?:de )?{_MONTH}|{_MONTH} +\d\d?)(?:,?[ -](?:de )?{_YEAR})?"
    rf"|(?:{_WEEKDAY} +)?\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}\.?(?: \(\w\))?"
    rf"|\d{{4}} ?[年년] *\d\d? ?[月월] *\d\d? ?[日일](?: ?{_WEEKDAY})?"
)
CLOCK = (
    r"(?:(?:午前|午後|오전|오후|上午|下午) ?)?"
    r"(?:\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{3}(?= )|,\d{9})?)?|\d\d?[時时시] ?\d\d[分분] ?\d\d[秒초])"
    r"(?:\s?(?i:[ap]\.? ?m)\b\.?)?"
)
ZONE = r"(?:[A-Z]{1,4}T|UTC|MES?Z|MSK|WIB)\b"
_OFFSET = rf"Z|[-+]\d\d(?::?\d\d)?| [-+]\d\d:?\d\d\b| \+\d\d\b| -\d\d(?= {_YEAR}\b|\s*$)"
_STAMP = re.compile(
    rf"[\s#=*\"\[-]{{0,40}}(?:(?i:date|time|timestamp)[:=] ?)?"
    rf"(?P<stamp>(?P<date>{_DATE})(?:T|_|,? +|-){CLOCK}(?:{_OFFSET})?(?: {ZONE})?"
    rf"|(?P<clock>{CLOCK})|(?P<epoch>1\d{{9}})(?:\d{{3}}){{0,3}}(?:\.\d+)?)(?![\w.])"
)
#: Only a command's arguments run further.
_LONGEST_LINE = 2000
_LATE_YEAR = re.compile(rf" {_YEAR}\b(?![.]\d)")
_AFTER = re.compile(r"[\]\"]?:?(?:\s*[-=*#]+(?=\s|$))?")


def named_day(date: str) -> tuple[int, int, int | None] | None:
    """The month, the day and any year of a date whose month is a word."""
    # A weekday may be spelled as a month is: `mar 14 abr` is a Tuesday in April.
    if found := _DAY_AND_MONTH.search(date):
        day, word = found.groups()
    elif found := _MONTH_AND_DAY.search(date):
        word, day = found.groups()
    else:
        return None
    word, year = word.casefold(), re.search(rf"\b{_YEAR}\b", date)
    month = _NUMBERS.get(word[:4]) or _NUMBERS.get(word[:3])
    return (month, int(day), int(year[0]) if year else None) if month else None


def _match(line: str) -> tuple[re.Match[str], str, str] | None:
    if not line.isascii():
        line = unicodedata.normalize("NFKC", line)
    if not (found := _STAMP.match(line)):
        return None
    end = found.end()
    wants_year = found["date"] and not re.search(r"\d{4}|\d[-/.] ?\d", found["date"])
    # After a date with no weekday, as syslog writes it, a last number is a value.
    weekday = wants_year and len(found["date"].split()) > 2
    if wants_year and (year := _LATE_YEAR.match(line, end)):
        end = year.end() if weekday or line[year.end() :].strip() else end
    after = _AFTER.match(line, end)
    return found, line[found.start("stamp") : end], line[after.end() if after else end :]


def split_stamp(line: str) -> tuple[str, str]:
    """The time that a line begins with, if any, and the rest of it."""
    found = _match(line)
    return found[1:] if found else ("", line)


def stamped(lines: Iterable[str]) -> Iterator[tuple[int, str, str]]:
    """Each line's number, the latest time on or above it, and its text without that time.

    Times are all of one kind, so that a value on a line of its own is not taken for one.
    """
    stamp, kind, epoch, awaited = "", "", 0, False
    for number, line in enumerate(lines, start=1):
        if parts := _match(line := line[:_LONGEST_LINE]):
            found = parts[0]
            own = "date" if found["date"] else "clock" if found["clock"] else "epoch"
            now = int(found["epoch"] or 0)
            # What follows a time on its own is a value, unless that sample printed nothing.
            plausible = parts[2].strip() or 0 <= now - epoch <= (DAY if awaited else 31 * DAY)
            if not kind or (own == kind and plausible):
                kind, epoch, (_, stamp, line) = own, now, parts
                awaited = True
        if line := line.strip():
            awaited = False
            yield number, stamp, line
