"""Telling a CAN log's format from its first lines, with the settings that they show."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from hil.logs.can import formats
from hil.logs.can.formats import Format, Wrap, compiled
from hil.logs.can.lines import head_lines

_LINES_TRIED = 200
_WHOLE_DATE = "19700101000000000"
_LEAP_YEAR = "197201"
_DATE_WRAPS = {
    3: Wrap(1.0, 0.4, "the second"),
    5: formats.MINUTE,
    7: Wrap(3600.0, 60.0, "the hour"),
    9: formats.MIDNIGHT,
}


def identify(head: bytes) -> Format | None:
    """The format of a log that starts with `head`, if it is a CAN log."""
    for mark, binary in formats.BY_MARK.items():
        if head.startswith(mark):
            return binary
    lines = head_lines(head)
    first = lines[:_LINES_TRIED]
    if named := _by_header(first):
        return _adjusted(named, lines)
    possible = [each for each in formats.FIXED if not each.needs_title or _has_title(each, first)]
    frames = {each: _count(each.pattern(), first) for each in possible}
    best = max(frames, key=frames.__getitem__)
    if frames[best] and 2 * (frames[best] + _count(best.remark_pattern(), first)) > len(first):
        return _adjusted(best, lines)
    for each in (*formats.BY_LIBRARY, best, *frames):
        if _has_title(each, first):
            return _adjusted(each, lines)
    return None


def _has_title(form: Format, lines: list[str]) -> bool:
    return bool(form.title and _count(compiled(form.title), lines))


def _count(pattern: str, lines: list[str]) -> int:
    return sum(map(bool, map(re.compile(pattern).match, lines)))


def _by_header(lines: list[str]) -> Format | None:
    """A format whose header lists its columns."""
    for line in lines:
        if listed := re.match(r"\s*;\$COLUMNS=([A-Za-z,]+)", line):
            return formats.peak_with_columns(listed[1].split(","))
        if "timestamp" in line.lower():
            # A CLX000 can be set to any separator, so the one beside the word is tried too.
            for separator in dict.fromkeys([*";,\t", *re.findall(r"(?i)timestamp(\W)", line)]):
                names = [name.strip().lower().rpartition(".")[2] for name in line.split(separator)]
                if found := formats.delimited(names, separator):
                    return found
    return None


def _adjusted(found: Format, lines: list[str]) -> Format:
    text = "\n".join(lines).lower()
    if found.library == "asc":
        base = 10 if re.search(r"base\s+dec", text) else 16
        return replace(found, base=base, relative=bool(re.search(r"timestamps\s+relative", text)))
    if found.origin_s is not None:
        return replace(found, origin_s=_peak_start_s(text))
    if (found is formats.BUSMASTER and "***dec***" in text) or (
        found is formats.MICROCHIP and ";0x" not in text
    ):
        found = replace(found, base=10, frame=found.frame.replace("(?:0x)?[0-9a-f]{1,2}", r"\d{1,3}"))
    if found.name == formats.GVRET and (header := re.search(r"(?m)^.*time ?stamp.*", text)):
        numbers = [int(number) for number in re.findall(r"\bd(\d{1,2})\b", header[0])]
        if numbers and numbers != list(range(min(numbers[0], 1), min(numbers[0], 1) + len(numbers))):
            return replace(
                found, fault="its data columns are not D1, D2 and so on, in order and without a gap"
            )
    frames = list(filter(None, map(re.compile(found.pattern()).match, lines)))
    if found.stamps == "end of a date":
        return _dated(found, [re.sub("[^0-9]", "", frame["time"]) for frame in frames], text)
    if found.stamps == "time of day":
        digits = max([3, *(len(frame["time"].rpartition(":")[2]) for frame in frames)])
        found = replace(found, fraction_digits=digits)
    if "***relative mode***" in text:
        return replace(found, relative=True, wrap=None)
    if found is formats.CRTD and all(frame["time"].isdigit() for frame in frames):
        return replace(found, unit="ms", unit_is_sure=False)
    if (
        found.extended_digits == 8
        and frames
        and all(re.fullmatch("00000[0-7]..", each["id"]) for each in frames)
    ):
        padded = "IDs of 8 digits up to 7FF are standard IDs, padded: the first frames are all like that"
        return replace(found, extended_digits=formats.NEVER, assumed=padded)
    return found


def _peak_start_s(text: str) -> float:
    # PEAK's tools count days as spreadsheets do, in the computer's own number format.
    days = re.search(r";\$starttime=(\d{1,6}(?:[.,]\d+)?)(?!\d)", text)
    start = (
        datetime(1899, 12, 30, tzinfo=UTC) + timedelta(days=float(days[1].replace(",", ".")))
        if days
        else None
    )
    return start.timestamp() if start else 0.0


def _dated(found: Format, stamps: list[str], text: str) -> Format:
    """A CLX000 stamps with the end of a date. The header has the date on which the file was opened."""
    sizes = list(map(len, stamps)) or [len(_WHOLE_DATE)]
    size = min(max(set(sizes), key=sizes.count), len(_WHOLE_DATE))
    opened = re.search(r"#\s*time:\s*(20\d\d(?:0[1-9]|1[0-2])[0-3]\d)t", text)
    first = opened[1] + _WHOLE_DATE[8:] if opened and size >= 9 else _WHOLE_DATE
    if not opened and stamps and size in (11, 13):
        first = _LEAP_YEAR[: len(_WHOLE_DATE) - size] + stamps[sizes.index(size)]
    return replace(found, first_date=first, date_start=first[: len(first) - size], wrap=_DATE_WRAPS.get(size))
