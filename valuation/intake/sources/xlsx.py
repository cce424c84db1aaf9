"""What an .xlsx file's XML says of its cells, and the spreadsheet library does not pass on.

The library reads an error, or a formula that was never calculated, as a blank cell, and a blank
amount is 0. It also drops the formats that change what a cell means: 0.05 as 5%, 123 as 000123.
Names are matched without their prefix, which each program that writes workbooks chooses freely.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, cached_property
from pathlib import Path
from posixpath import join, normpath
from string import digits
from typing import IO
from xml.etree.ElementTree import Element
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile

from defusedxml import DTDForbidden, ElementTree

from valuation.intake.sources.grid import STORED, UNCALCULATED

WORKBOOK_PART = "xl/workbook.xml"

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_TRUE = ("1", "true")
# The types of cell in which a formula's result may rightly be empty.
_TEXT_TYPES = ("str", "inlineStr")

# Texts by column and row, both counted from 0.
Texts = dict[int, dict[int, str]]


@dataclass(frozen=True)
class Formats:
    """A workbook's styles, by number: those in per cent, and the digits of those padded with 0."""

    percent: frozenset[str]
    padded: dict[str, int]


@dataclass(frozen=True)
class SheetScan:
    """The extent of a sheet's filled cells, and the `texts` to put in place of the library's."""

    width: int
    height: int
    texts: Texts


@dataclass(frozen=True)
class Xlsx:
    """The XML parts of a workbook."""

    path: Path

    @cached_property
    def counts_from_1904(self) -> bool:
        """Whether its dates count from 1904, as on early Macs."""
        return self._is_set("workbookPr", "date1904")

    @cached_property
    def formats(self) -> Formats:
        """The number formats that change what a cell means."""
        styles = self._tree("xl/styles.xml")
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        codes = _BUILT_IN_FORMATS | {f.get("numFmtId", ""): f.get("formatCode", "") for f in own}
        used = {
            str(place): codes.get(style.get("numFmtId", "0"), "")
            for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        }
        return Formats(
            frozenset(style for style, code in used.items() if re.search(r"0(\\? )?%", code)),
            {style: len(code) for style, code in used.items() if re.fullmatch("00+", code)},
        )

    def scan(self, sheet: str) -> SheetScan:
        """One pass over a sheet's cells."""
        scanner = _Scanner(self.formats, self._is_set("calcPr", "fullCalcOnLoad"))
        with ZipFile(self.path) as archive:
            part = _open(archive, self._sheet_parts.get(sheet, ""))
            if part is None:
                raise BadZipFile(f"the cells of sheet '{sheet}' are missing")
            with part:
                return scanner.scan(part)

    @cached_property
    def _workbook(self) -> Element:
        return self._tree(WORKBOOK_PART)

    @cached_property
    def _sheet_parts(self) -> dict[str, str]:
        links = self._tree("xl/_rels/workbook.xml.rels")
        parts = {link.get("Id"): normpath(join("/xl", link.get("Target", ""))) for link in links}
        return {
            sheet.get("name", ""): parts.get(link, "").removeprefix("/")
            for sheet in self._workbook.iterfind("{*}sheets/{*}sheet")
            for attribute, link in sheet.items()
            if attribute.endswith("}id")
        }

    def _is_set(self, element: str, attribute: str) -> bool:
        return any(one.get(attribute) in _TRUE for one in self._workbook.iterfind("{*}" + element))

    def _tree(self, name: str) -> Element:
        """A small part, which is empty if the workbook lacks it."""
        with ZipFile(self.path) as archive:
            part = _open(archive, name)
            if part is None:
                return Element("absent")
            with part:
                root: Element = ElementTree.fromstring(part.read(), forbid_dtd=True)
        return root


class _Scanner:
    """Follows a sheet's XML with expat, which takes under a third of the time of `iterparse`.

    Most cells need only their place. The content of one is gathered once it turns out to have an
    error, a formula or a telling format.
    """

    def __init__(self, formats: Formats, never_opened: bool) -> None:
        self._formats = formats
        self._telling = formats.percent | formats.padded.keys()
        # Programs that write formulas store 0 as the result, and ask Excel to calculate on opening.
        self._no_result = ("", "0") if never_opened else ("",)
        self._parser = expat.ParserCreate()
        self._row = self._column = -1
        self._width = self._height = 0
        self._cell: dict[str, str] | None = None
        self._has_formula = False
        self._value: list[str] | None = None
        self._texts: Texts = defaultdict(dict)
        self._percentages: Texts = defaultdict(dict)
        self._plain_columns: set[int] = set()

    def scan(self, part: IO[bytes]) -> SheetScan:
        self._parser.StartDoctypeDeclHandler = _refuse_document_type
        self._parser.StartElementHandler = self._start
        self._parser.ParseFile(part)
        # A column that mixes percentages with plain numbers keeps its values, which are all per 1.
        for column in self._percentages.keys() - self._plain_columns:
            self._texts[column] |= self._percentages[column]
        return SheetScan(self._width, self._height, self._texts)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if name == "c":
            # A cell or a row that gives no reference follows the one before it.
            if reference := attributes.get("r"):
                letters = reference.rstrip(digits)
                self._column, self._row = _column_of(letters), int(reference[len(letters) :]) - 1
            else:
                self._column += 1
            self._cell, self._has_formula, self._value = attributes, False, None
            if attributes.get("t") == "e" or attributes.get("s", "0") in self._telling:
                self._parser.EndElementHandler = self._end
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif name in ("v", "is", "f") and self._cell is not None:
            if self._column >= self._width:
                self._width = self._column + 1
            if self._row >= self._height:
                self._height = self._row + 1
            if name == "f":
                self._has_formula, self._parser.EndElementHandler = True, self._end
            elif self._parser.EndElementHandler is not None:
                self._value = []
                self._parser.CharacterDataHandler = self._value.append
            elif self._cell.get("t", "n") == "n":
                self._plain_columns.add(self._column)
        elif name == "extLst":
            # The rules of validation and highlighting that follow the cells have formulas too.
            self._cell = None

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] == "c" and self._cell is not None:
            self._parser.EndElementHandler = self._parser.CharacterDataHandler = None
            self._note(self._cell.get("t", "n"), self._cell.get("s", "0"))

    def _note(self, kind: str, style: str) -> None:
        """Keep the text of a cell whose content has been gathered, if the library's will not do."""
        row, column, value = self._row, self._column, "".join(self._value or ()).strip()
        uncalculated = self._value is None if kind in _TEXT_TYPES else value in self._no_result
        if kind == "e":
            self._texts[column][row] = value or "#ERROR"
        elif self._has_formula and uncalculated:
            self._texts[column][row] = UNCALCULATED
        elif kind == "n" and value and style in self._formats.percent:
            self._percentages[column][row] = f"{STORED}{Decimal(value).scaleb(2):f}%"
        elif kind == "n" and value:
            self._plain_columns.add(column)
            if value.isdigit() and len(value) < self._formats.padded.get(style, 0):
                self._texts[column][row] = value.zfill(self._formats.padded[style])


def _open(archive: ZipFile, name: str) -> IO[bytes] | None:
    """A part, whose name is the same in either case and with either slash."""
    parts = {part.replace("\\", "/").lower(): part for part in archive.namelist()}
    return archive.open(parts[name.lower()]) if name.lower() in parts else None


def _refuse_document_type(name: str, system: str | None, public: str | None, _: int) -> None:
    raise DTDForbidden(name, system, public)


@cache
def _column_of(letters: str) -> int:
    """The place, from 0, of a column such as "AB"."""
    places = enumerate(reversed(letters.upper()))
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in places) - 1
