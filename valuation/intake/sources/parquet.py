"""A Parquet file, as a grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.limits import MAX_ROWS, check_limit
from valuation.intake.sources.grid import BATCH_ROWS, Grid, typed_grid


def parquet_grid(path: Path) -> Grid:
    """The grid of a file, read a batch at a time."""

    @contextmanager
    def reading() -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, OSError) as error:
            raise InputError.of(
                f"it cannot be read as Parquet ({str(error).splitlines()[0]})",
                "Export it again",
                file=str(path),
            ) from None

    with reading():
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        names, height = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
    check_limit(height, MAX_ROWS, "rows", str(path), "Split it into portfolios")

    def frames() -> Iterator[pl.DataFrame]:
        for start in range(0, height, BATCH_ROWS):
            with reading():
                frame = scan.slice(start, BATCH_ROWS).collect()
            yield frame

    return typed_grid(str(path), names, frames, "Parquet")
