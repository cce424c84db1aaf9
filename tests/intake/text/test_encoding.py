import pytest

from tests.intake.extracts import extract_text, faults_of, read, write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_the_encoding_is_found(tmp_path, encoding):
    path = write(tmp_path, extract_text(region=["Cataluña €"]), encoding)
    assert read(path)[0]["region"].item() == "Cataluña €"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("regions", [["Ñ"] * 100, ["½"], ["x"] * 2000 + ["Aragón"]], ids=len)
def test_accents_that_are_unlike_prose_or_come_late_are_read(tmp_path, encoding, regions):
    path = write(tmp_path, extract_text(region=regions), encoding)
    assert read(path)[0]["region"].to_list() == regions


def test_a_byte_order_mark_overrules_the_encoding_given(tmp_path):
    path = write(tmp_path, extract_text(region=["Aragón"]), "utf-8-sig")
    assert read(path, {"encoding": "cp850"})[0]["region"].item() == "Aragón"


def test_two_encodings_in_one_file_are_refused(tmp_path):
    path = write(tmp_path, extract_text(region=["Cataluña", "X"]))
    path.write_bytes(path.read_bytes().replace(b"X", "Aragón".encode("cp1252")))
    assert faults_of(read, path)[0].line == 3
