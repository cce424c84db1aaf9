"""Output files: chosen by their ending, and written whole or not at all."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from errno import EACCES, EISDIR, ENOENT, ENOTDIR, EPERM, EROFS
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from valuation.errors import InputError
from valuation.reports.signed_files import signed_stamp

Writer = TypeVar("Writer")

_SCRATCH = ".draft-"
# The user's to mend, unlike a full disk.
_BAD_PLACE = (EACCES, EISDIR, ENOENT, ENOTDIR, EPERM, EROFS)


def writer_for(path: Path, writers: Mapping[str, Writer], *, is_report: bool = False) -> Writer:
    """The writer for the file's ending, once sure that the file can be made.

    A report finds its own place beside a signed one. Any other file is refused that name.
    """
    if not is_report and signed_stamp(path):
        raise InputError.of("it is the report of an approved run", "Name another", file=str(path))
    if path.suffix.lower() not in writers:
        raise InputError.of(
            "its ending names no format", f"End it in {', '.join(writers)}", file=str(path)
        )
    if path.is_dir() or not path.parent.is_dir():
        raise InputError.of(
            "it cannot be written there", "Name a file in a folder that exists", file=str(path)
        )
    return writers[path.suffix.lower()]


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A draft, in a scratch folder of its own, that takes the place of `path` if all goes well."""
    try:
        with TemporaryDirectory(dir=path.parent, prefix=_SCRATCH) as folder:
            draft = Path(folder) / "whole"
            yield draft
            draft.replace(path)
    except OSError as error:
        if error.errno in _BAD_PLACE and _SCRATCH in str(error.filename):
            remedy = "Close the file if it is open, or name one in a folder that can be written to"
            problem = f"it cannot be written ({error.strerror})"
            raise InputError.of(problem, remedy, file=str(path)) from None
        raise
