"""Holds frames between two passes over a source that may not fit in memory."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import IO

import polars as pl

_BYTES_IN_MEMORY = 2**25


@dataclass
class Spool:
    """Frames, in the order in which they were added."""

    _file: IO[bytes]
    _extents: list[tuple[Hashable, int, int]] = field(default_factory=list)
    _lock: Lock = field(default_factory=Lock)

    def add(self, frame: pl.DataFrame, part: Hashable = 0) -> None:
        """Keep a frame, as one of a `part` that has a number or some other key."""
        packed = BytesIO()
        frame.write_ipc(packed, compression="lz4")
        with self._lock:
            start = self._file.seek(0, 2)
            self._extents.append((part, start, self._file.write(packed.getbuffer())))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return self.select()

    def select(self, *columns: str) -> Iterator[pl.DataFrame]:
        """Some columns of each frame, or with none named, all."""
        return (self._read(start, size, columns) for _, start, size in self._extents)

    def part(self, key: Hashable) -> Iterator[pl.DataFrame]:
        """The frames of one part."""
        return (self._read(start, size) for part, start, size in self._extents if part == key)

    def _read(self, start: int, size: int, columns: tuple[str, ...] = ()) -> pl.DataFrame:
        with self._lock:
            self._file.seek(start)
            packed = self._file.read(size)
        return pl.read_ipc(packed, columns=list(columns) or None)


@contextmanager
def spool() -> Iterator[Spool]:
    """An empty spool. Its file has no name, so even a killed load leaves no policy behind."""
    with SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        yield Spool(file)
