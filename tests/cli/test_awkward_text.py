"""Names that polars would take for patterns, letters outside a code page, and full disks."""

import errno
import io
import sys
from pathlib import Path

import polars as pl
import pytest

from tests.intake.extracts import extract_text, write
from valuation.cli.options import Format
from valuation.cli.output import print_frame
from valuation.errors import InputError
from valuation.reports.export import export_rows


def test_a_product_and_a_column_may_be_named_like_patterns(cli, tmp_path):
    basis = 'name = "b"\ninterest.rate = 0\nmortality.table = "builtin:PASEM2020"'
    cli("basis", "load", write(tmp_path, basis))
    cli("product", "load", write(tmp_path, 'name = "^a$"\n[death_benefit]'))
    book = write(tmp_path, extract_text(product=["^a$"], death_benefit=["100"], **{"*": ["north"]}))
    for date in ("2025-12-31", "2026-12-31"):
        cli("policies", "load", book, "--date", date)
        cli("run", "--date", date, "--basis", "b")
    assert cli("movement", 1, 2).out.splitlines()[-2].split()[-2:] == ["100.00", "100.00"]
    assert "north" in cli("project", "--run", 2, "--group-by", "*").out


def test_csv_is_utf8_under_any_code_page(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print_frame(pl.DataFrame({"city": ["Łódź"]}), Format.CSV)
    sys.stdout.flush()
    assert sys.stdout.buffer.getvalue().decode().split() == ["city", "Łódź"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk_is_named_as_such_and_leaves_no_parquet_file(tmp_path, monkeypatch):
    write_parquet = pl.DataFrame.write_parquet
    monkeypatch.setattr(
        pl.DataFrame, "write_parquet", lambda frame, _, **keys: write_parquet(frame, "/dev/full")
    )
    with pytest.raises(OSError, match="space") as failed:
        export_rows([pl.DataFrame({"a": range(100_000)})], tmp_path / "out.parquet")
    assert (failed.value.errno, list(tmp_path.iterdir())) == (errno.ENOSPC, [])


def test_a_sheet_too_large_for_a_workbook_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("zipfile.ZIP64_LIMIT", 1000)
    with pytest.raises(InputError, match="2 GiB"):
        export_rows([pl.DataFrame({"a": range(1000)})], tmp_path / "out.xlsx")
    assert list(tmp_path.iterdir()) == []
