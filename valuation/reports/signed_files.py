"""Knows the report of an approved run by the stamp on its pages, so that none is overwritten.

Release 1.0.0 stamped its reports in the same way.
"""

import html
import re
from collections.abc import Collection
from itertools import count
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from valuation.reports.language import Language

JOINT = " · "
#: The stamp is among the first texts of a page or a workbook.
_START = 100_000
_STAMP = re.compile(rf">([\d/-]{{10}}{JOINT}\w+ \d+, [^<]*)<")


def signed_stamp(path: Path) -> list[str] | None:
    """The parts of a file's stamp, if it is a report that says that its run is approved."""
    parts = _stamp_of(path)
    return parts if _says(parts, "approved", "superseded", "partly") else None


def place_for(path: Path, stamp: str, approved: Collection[int]) -> tuple[Path, bool]:
    """Where a report with this stamp goes, and whether that very report is there already.

    It does not replace that of another run which is now `approved`, even if that was written as
    a draft, nor one of its own run that is wholly signed. It then takes a name beside `path`.
    """
    ours = stamp.split(JOINT)
    endings = (f"-run{_run_of(ours)}" + f"-{number}" * (number > 1) for number in count(1))
    place = path
    while theirs := _stamp_of(place):
        is_signed, is_ours = bool(signed_stamp(place)), _run_of(theirs) == _run_of(ours)
        if is_ours and (not is_signed or _says(theirs, "partly")):
            break
        if not is_signed and _run_of(theirs) not in approved:
            break
        if theirs == ours:
            return place, True
        place = path.with_stem(path.stem + next(endings))
    return place, False


def _stamp_of(path: Path) -> list[str]:
    found = _STAMP.search(_first_text(path))
    return html.unescape(found[1]).split(JOINT) if found else []


def _run_of(parts: list[str]) -> int:
    return int(re.findall(r"\d+", parts[1])[0])


def _says(parts: list[str], *stamps: str) -> bool:
    return any(tongue.say(f"stamp.{name}") in parts for tongue in Language for name in stamps)


def _first_text(path: Path) -> str:
    if not path.is_file():
        return ""
    try:
        with ZipFile(path) as book, book.open("xl/sharedStrings.xml") as texts:
            start = texts.read(_START)
    except (BadZipFile, KeyError):
        with path.open("rb") as page:
            start = page.read(_START)
    return start.decode(errors="replace")
