"""Opens a user's file, and finds how its text is encoded."""

import codecs
import re
from pathlib import Path

from valuation.errors import InputError
from valuation.intake.spec.limits import check_limit

_BLOCK_BYTES = 2**22
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# An accented Latin letter or a euro sign in UTF-8, which cp1252 text all but never holds.
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xc2[\xaa\xba]|\xe2\x82\xac")


def first_bytes(path: Path, limit: int) -> bytes:
    """The start of a file that exists, can be read, and has from 1 to `limit` bytes."""
    file = str(path)
    try:
        if not path.is_file():
            problem = "this is not a file" if path.exists() else "there is no such file"
            raise InputError.of(problem, "Check the path", file=file)
        check_limit(path.stat().st_size, limit, "bytes", file, "Check the path, or split the file")
        with path.open("rb") as stream:
            start = stream.read(4096)
    except OSError as error:
        raise InputError.of(
            f"the file cannot be read ({error.strerror})",
            "Close it in other programs, and check its permissions",
            file=file,
        ) from None
    if not start:
        raise InputError.of("the file is empty", "Save or export it again", file=file)
    return start


def find_encoding(path: Path, start: bytes, given: str | None = None) -> str:
    """The encoding in which the whole file reads. `start` is its first bytes."""
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) / 3:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    stated = marked or given
    encoding = stated or "utf-8"
    line = _first_undecodable_line(path, encoding)
    if line is None:
        return encoding
    if stated is None and not _holds_utf8(path) and not _first_undecodable_line(path, "cp1252"):
        return "cp1252"
    raise InputError.of(
        f"the text is not {encoding} throughout",
        "Save the file as UTF-8, or name its encoding "
        "(`encoding` in the mapping; for policies, also --encoding)",
        file=str(path),
        line=line,
    )


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    with path.open("rb") as stream:
        try:
            while block := stream.read(_BLOCK_BYTES):
                line += decoder.decode(block).count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        except UnicodeError:
            return line
    return None


def _holds_utf8(path: Path) -> bool:
    with path.open("rb") as stream:
        return any(map(_UTF8_LETTER.search, iter(lambda: stream.read(_BLOCK_BYTES), b"")))
