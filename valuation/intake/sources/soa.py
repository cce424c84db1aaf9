"""The Society of Actuaries' tables, as XTbML or as its CSV export. Entities are never expanded."""

import csv
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from valuation.errors import InputError
from valuation.intake.limits import MAX_DOCUMENT_BYTES, check_limit
from valuation.intake.sources.grid import Grid, typed_grid
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.spec.shape import YEAR, Content
from valuation.intake.text.encoding import find_encoding

# The content types that each reader takes, and the heading of their values.
_CONTENTS = {
    Content.MORTALITY: (re.compile("mortal|life|cso", re.IGNORECASE), "qx"),
    Content.LAPSES: (re.compile("termination voluntary|lapse", re.IGNORECASE), "lapse rate"),
    Content.PREVALENCE: (re.compile("prevalence", re.IGNORECASE), "rate"),
}
_SELECT = re.compile(r"(?i)^(?!.*ultimate age).*(?:select age|select: |q\[x)", re.DOTALL)


@dataclass
class _Table:
    """Each row has a place on each axis that varies, and a value."""

    description: str = ""
    scaling: str = ""
    axes: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def headings(self) -> list[str]:
        """The axes' names. Some files swap those of age and year, so the figures decide."""
        names = self.axes[: len(self.rows[0]) - 1]
        years = [place.isdecimal() and int(place) >= YEAR.bounds[0] for place in self.rows[0][:-1]]
        if sorted(names) == ["Age", "Year"] and any(years):
            return ["Year" if is_year else "Age" for is_year in years]
        return names

    @property
    def is_select(self) -> bool:
        """Whether its rates go by the age at entry, and the time since."""
        places = self.rows[0][:-1]
        by_year = any(place.isdecimal() and int(place) >= YEAR.bounds[0] for place in places)
        return not by_year if len(places) > 1 else bool(_SELECT.match(self.description))

    @property
    def skips_ages(self) -> bool:
        """Whether it lists one age in several, as an abridged table does."""
        ages = [int(row[0]) for row in self.rows if len(row) == 2 and row[0].isdecimal()]
        return len(ages) > 1 and all(later - age > 1 for age, later in pairwise(ages))


@dataclass
class _Document:
    file: str
    name: str = ""
    content: str = ""
    tables: list[_Table] = field(default_factory=list)


def soa_grid(path: Path, is_xml: bool, wanted: Content | None, mapping: SourceMapping) -> Grid:
    """One table of a file: a column for each axis that varies, and one of values.

    A file that declares other content than is `wanted` is refused.
    """
    file = str(path)
    check_limit(path.stat().st_size, MAX_DOCUMENT_BYTES, "bytes", file, "Check the path")
    document = _from_xml(path) if is_xml else _from_csv(path, mapping.encoding)
    content = document.content
    if wanted and content and not _CONTENTS[wanted][0].search(content):
        problem = f"the file declares its content as {content}, which is not {wanted}"
        raise InputError.of(problem, f"Give a table of {wanted}", file=file)
    for table in document.tables:
        widths = {len(row) for row in table.rows}
        if len(widths) != 1 or len(table.axes) < max(widths) - 1:
            raise InputError.of("the table's values do not follow its axes", "Check it", file=file)
    table = _chosen(document, mapping.sheet, wanted is Content.MORTALITY)
    if table.scaling not in ("", "0"):
        problem = "the table has a scaling factor"
        raise InputError.of(problem, "Export its rates per 1, as CSV", file=file)
    other = "improvement" if content.lower() == "projection scale" else "rate"
    heading = next((text for kind, text in _CONTENTS.values() if kind.search(content)), other)
    frame = pl.DataFrame(table.rows, orient="row")
    origin = f"{'XTbML' if is_xml else 'SOA'} table '{document.name}'"
    grid = typed_grid(file, [*table.headings, heading], lambda: iter([frame]), origin)
    return replace(grid, content=content or None, title=f"{document.name}. {table.description}")


def _chosen(document: _Document, number: str | int | None, is_mortality: bool) -> _Table:
    """The table asked for. As mortality, only one by attained age will do."""
    tables = {str(place): table for place, table in enumerate(document.tables, start=1)}
    asked = tables.get(str(number or (len(tables) == 1 and 1)))
    problem, remedy = f"the file holds {len(tables)} tables", "Choose one"
    if is_mortality and any(table.skips_ages for table in tables.values()):
        problem = "the table is abridged: it lists one age in several"
        raise InputError.of(problem, "Give a table with every age", file=document.file)
    select = [table for table in tables.values() if is_mortality and table.is_select]
    if asked is not None and asked not in select:
        return asked
    if select:
        problem = "this is a select table, whose rates go by the age at entry and the time since"
        remedy = "Take its ultimate rates"
    choices = [
        f"sheet = {place} for '{table.description}'"
        for place, table in tables.items()
        if table not in select
    ]
    if not choices:
        remedy = "Give a table by attained age: this file has no ultimate one"
    listed = f", with {'; or '.join(choices)}" if choices else ""
    raise InputError.of(problem, remedy + listed, file=document.file)


def _from_xml(path: Path) -> _Document:
    root = _parse(path)

    def text(element: Element, place: str) -> str:
        return element.findtext(place, "").strip()

    tables = [
        _Table(
            text(table, "MetaData/TableDescription"),
            text(table, "MetaData/ScalingFactor"),
            [text(axis, "AxisName") for axis in table.iterfind("MetaData/AxisDef")],
            [
                [*([outer.get("t", "")] if "t" in outer.attrib else []), y.get("t", ""), y.text]
                for outer in table.iterfind("Values/Axis")
                for y in outer.iter("Y")
                if y.text and y.text.strip()
            ],
        )
        for table in root.iterfind("Table")
    ]
    about = "ContentClassification"
    name, content = (text(root, f"{about}/{part}") for part in ("TableName", "ContentType"))
    return _Document(str(path), name, content, tables)


def _from_csv(path: Path, encoding: str | None) -> _Document:
    """The export has a line for each of XTbML's fields, and then a table under `Row\\Column`."""
    document, columns = _Document(str(path)), list[str]()
    with path.open(encoding=find_encoding(path, encoding), newline="") as stream:
        separator = ";" if re.match(r'\W*table name:"?;', stream.read(20).lower()) else ","
        stream.seek(0)
        try:
            lines = [
                [cell.strip() for cell in row] for row in csv.reader(stream, delimiter=separator)
            ]
        except csv.Error as error:
            problem = f"a row cannot be split into cells ({error})"
            raise InputError.of(problem, "Give the file as exported", file=str(path)) from None
    for key, *cells in (row for row in lines if len(row) > 1 and row[0]):
        table = document.tables[-1] if document.tables else _Table()
        match key.rpartition(">")[2].strip(": ").lower():
            case "table name":
                document.name = cells[0]
            case "content type":
                document.content = cells[0]
            case "table #":
                document.tables.append(_Table())
                columns = []
            case "table description":
                table.description = cells[0]
            case "scaling factor":
                table.scaling = cells[0]
            case "axisname":
                table.axes = list(filter(None, cells))
            case "row\\column":
                columns = list(filter(None, cells))
            case _:
                table.rows += [
                    [key, *[column] * (len(columns) > 1), cell]
                    for column, cell in zip(columns, cells, strict=False)
                    if cell
                ]
    return document


def _parse(path: Path) -> Element:
    try:
        root: Element = ElementTree.fromstring(path.read_bytes(), forbid_dtd=True)
    except DefusedXmlException:
        problem = "the XML declares a document type or entities, which are not expanded"
    except (ParseError, LookupError, ValueError) as error:
        problem = f"the XML is not well formed ({error})"
    else:
        if root.tag == "XTbML":
            return root
        problem = "this is XML or HTML, but not XTbML"
    raise InputError.of(
        problem, "Give an XTbML file as published, or save it as CSV", file=str(path)
    )
