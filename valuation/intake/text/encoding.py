"""Opens a user's file, and finds how its text is encoded."""

import codecs
import re
from math import inf
from pathlib import Path

import charset_normalizer

from valuation.errors import InputError
from valuation.intake.limits import check_limit

_BLOCK_BYTES = 2**22
_SAMPLE_BYTES = 2**16
# Given a free choice, the library takes Spanish in cp1252 for cp1250.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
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


def find_encoding(path: Path, given: str | None = None) -> str:
    """The encoding in which the whole file reads. A byte-order mark overrules the one `given`."""
    matches = charset_normalizer.from_bytes(
        _sample(path), cp_isolation=_ENCODINGS, threshold=inf, preemptive_behaviour=False
    )
    match = max(matches, key=lambda one: _ascii_share(str(one)), default=None)
    found = codecs.lookup(match.encoding).name if match else "utf-8"
    if match and match.bom:
        encoding = "utf-8-sig" if found == "utf-8" else found
    elif given:
        encoding = given
    else:
        # Nearly any bytes read as cp1252, so a file that is partly UTF-8 would come out garbled.
        encoding = "utf-8" if found == "cp1252" and _holds_utf8(path) else found
    line = _first_undecodable_line(path, encoding)
    if line is None:
        return encoding
    raise InputError.of(
        f"the text is not {encoding} throughout",
        "Save the file as UTF-8, or name its encoding "
        "(`encoding` in the mapping; for policies, also --encoding)",
        file=str(path),
        line=line,
    )


def _sample(path: Path) -> bytes:
    """The first block that is more than ASCII, or else the first. A file may not fit in memory."""
    with path.open("rb") as stream:
        while (block := stream.read(_SAMPLE_BYTES)) and block.isascii():
            pass
        if not block:
            stream.seek(0)
            return stream.read(_SAMPLE_BYTES)
        block += stream.readline(_SAMPLE_BYTES)
    # In UTF-16 and UTF-32, the character that ends a line may go on with zeros.
    return block + bytes(-len(block) % 4)


def _ascii_share(text: str) -> float:
    """How much a reading looks like a table, which is mostly digits, letters and separators.

    The library ranks readings as prose, and so takes a column of "Ñ" for Chinese in UTF-16.
    """
    return len(text.replace("\0", "").encode("ascii", "ignore")) / max(len(text), 1)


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
