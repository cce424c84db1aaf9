"""The Society of Actuaries' XTbML tables, as grids. Entities are never expanded."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import polars as pl
from defusedxml import DefusedXmlException, ElementTree

from valuation.errors import InputError
from valuation.intake.limits import MAX_DOCUMENT_BYTES, check_limit
from valuation.intake.sources.grid import Grid, typed_grid

# The heading of the values, by the table's content type, so that no reader takes another's table.
_HEADINGS = {"projection scale": "improvement", "termination voluntary": "lapse rate"}


def xtbml_grid(path: Path, number: str | int | None) -> Grid:
    """One table of a file: a column for each axis that varies, and one of values."""
    file = str(path)
    check_limit(path.stat().st_size, MAX_DOCUMENT_BYTES, "bytes of XML", file, "Check the path")
    root = _parse(path)
    table = _chosen(root.findall("Table"), number, file)
    if table.findtext("MetaData/ScalingFactor", "0").strip() not in ("", "0"):
        raise InputError.of(
            "the table has a scaling factor", "Export its rates per 1, as CSV", file=file
        )
    axes = [axis.findtext("AxisName", "").strip() for axis in table.iterfind("MetaData/AxisDef")]
    rows = [
        [*([outer.get("t")] if "t" in outer.attrib else []), value.get("t"), value.text]
        for outer in table.iterfind("Values/Axis")
        for value in outer.iter("Y")
        if value.text and value.text.strip()
    ]
    if not rows or len({len(row) for row in rows}) > 1 or len(axes) < len(rows[0]) - 1:
        raise InputError.of("the table's values do not follow its axes", "Check it", file=file)
    content = root.findtext("ContentClassification/ContentType", "").strip().lower()
    other = "qx" if any(word in content for word in ("mortal", "life", "cso")) else "rate"
    names = [*axes[: len(rows[0]) - 1], _HEADINGS.get(content, other)]
    frame = pl.DataFrame(rows, orient="row")
    name = root.findtext("ContentClassification/TableName", "").strip()
    return typed_grid(file, names, lambda: iter([frame]), f"XTbML table '{name}'")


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


def _chosen(tables: list[Element], number: str | int | None, file: str) -> Element:
    numbered = {str(place): table for place, table in enumerate(tables, start=1)}
    if number is None and len(tables) == 1:
        return tables[0]
    if str(number) in numbered:
        return numbered[str(number)]
    choices = "; ".join(
        f"{place} is '{table.findtext('MetaData/TableDescription', '').strip()}'"
        for place, table in numbered.items()
    )
    raise InputError.of(
        f"the file holds {len(tables)} tables", f"Choose one with `sheet`: {choices}", file=file
    )
