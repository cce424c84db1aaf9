import zipfile

import pytest

from tests.intake.extracts import (
    extract_text,
    faults_of,
    policy_rows,
    read,
    save_book,
)


@pytest.mark.parametrize(
    "content",
    [b"", b"\n\n", b"PK\x03\x04junk", b"PAR1junk", b"%PDF-1.7", b"<html>", bytes(range(256)) * 9],
    ids=["empty", "blank", "zip", "parquet", "pdf", "html", "binary"],
)
def test_a_file_that_is_no_table_is_refused_by_name(tmp_path, content):
    (tmp_path / "x.csv").write_bytes(content)
    assert faults_of(read, tmp_path / "x.csv")[0].file == str(tmp_path / "x.csv")


def test_of_two_sheets_of_policies_one_must_be_chosen(tmp_path):
    path = save_book(tmp_path, Enero=policy_rows(1), Febrero=policy_rows(2))
    assert "Enero, Febrero" in faults_of(read, path)[0].remedy
    assert read(path, {"sheet": "febrero"})[0]["premium"].item() == 2


def test_an_archive_is_not_taken_for_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.csv", extract_text(premium=["1"]))
    assert "unpack" in faults_of(read, tmp_path / "p.zip")[0].remedy
