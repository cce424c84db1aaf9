"""The number formats that change what a sheet's cell means: 0.05 as 5%, and 123 as 000123."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from valuation.intake.spec.grid import STORED

_BUILT_IN = {b"9": b"0%", b"10": b"0.00%"}
_CODE = re.compile(rb'<numFmt (?=[^>]*numFmtId="([0-9]+)")[^>]*formatCode="([^"]*)"')
_STYLES = re.compile(rb"<cellXfs\b.*?</cellXfs>", re.DOTALL)
_STYLE = re.compile(rb'<xf\b(?:[^>]*numFmtId="([0-9]+)")?')
_NUMBER_CELL = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?: s="([0-9]+)")?(?: t="n")?>(?:<f\b[^<]*(?:</f>)?)?<v>([^<]+)</v>'
)


@dataclass(frozen=True)
class CellFormats:
    """A workbook's styles, by number: those in per cent, and the digits of those padded with 0."""

    percent: frozenset[bytes]
    padded: dict[bytes, int]

    def shown(self, blocks: Iterable[bytes]) -> dict[bytes, dict[int, str]]:
        """By column letters and row from 0, such cells of a sheet's XML, as text.

        A column that mixes percentages with plain numbers keeps its values, which are all per 1.
        """
        padded: dict[bytes, dict[int, str]] = {}
        percent: dict[bytes, dict[int, str]] = {}
        plain = set()
        for block in blocks if self.percent or self.padded else ():
            for letters, row, style, value in _NUMBER_CELL.findall(block):
                if style in self.percent:
                    text = f"{STORED}{Decimal(value.decode()).scaleb(2):f}%"
                    percent.setdefault(letters, {})[int(row) - 1] = text
                    continue
                plain.add(letters)
                if len(value) < self.padded.get(style, 0) and value.isdigit():
                    text = value.decode().zfill(self.padded[style])
                    padded.setdefault(letters, {})[int(row) - 1] = text
        return padded | {letters: rows for letters, rows in percent.items() if letters not in plain}


def cell_formats(styles: bytes) -> CellFormats:
    """The formats in a workbook's `styles.xml`."""
    codes = _BUILT_IN | dict(_CODE.findall(styles))
    used = _STYLE.findall(b"".join(_STYLES.findall(styles)))
    by_style = {b"%d" % place: codes.get(number, b"") for place, number in enumerate(used)}
    return CellFormats(
        frozenset(style for style, code in by_style.items() if re.search(rb"0(\\? )?%", code)),
        {style: len(code) for style, code in by_style.items() if re.fullmatch(rb"00+", code)},
    )
