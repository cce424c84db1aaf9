"""Knows the report of an approved run by the stamp on its pages, so that none is overwritten.

Release 1.0.0 stamped its reports in the same way.
"""

import html
import re
from itertools import count
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from valuation.reports.language import Language

JOINT = " · "
#: The stamp is among the first texts of a page or a workbook.
_START = 100_000
_STAMP = re.compile(rf">([\d/-]{{10}}{JOINT}[^<]*)<")


def signed_stamp(path: Path) -> list[str] | None:
    """The parts of a file's stamp, if it is the report of an approved run."""
    found = _STAMP.search(_first_text(path))
    parts = html.unescape(found[1]).split(JOINT) if found else []
    return parts if _says(parts, "approved", "superseded", "partly") else None


def is_kept_from(path: Path, stamp: str) -> bool:
    """Whether a report with this stamp may not replace a file.

    One that is only partly signed gives way to a later report of its own run.
    """
    parts = signed_stamp(path)
    return parts is not None and not (
        _says(parts, "partly") and parts[:2] == stamp.split(JOINT)[:2]
    )


def place_for(path: Path, stamp: str, run_id: int) -> Path:
    """`path`, or else a name beside it. The place may hold this very report already."""
    endings = (f"-run{run_id}" + (f"-{number}" if number > 1 else "") for number in count(1))
    place = path
    while is_kept_from(place, stamp) and signed_stamp(place) != stamp.split(JOINT):
        place = path.with_stem(path.stem + next(endings))
    return place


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
