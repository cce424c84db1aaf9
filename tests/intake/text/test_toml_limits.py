import pytest

from tests.intake.extracts import faults_of, write
from valuation.intake.text.toml_file import TomlFile

KEY = ".".join("a" * 20_000)


@pytest.mark.parametrize(
    "line",
    [
        f"{KEY} = 1",
        f"[{KEY}]",
        f"b = {{ {KEY} = 1 }}",
        '"a".' * 20_000 + "b = 1",
        "b = " + "1" * 100_000,
        "b = 0x" + "f" * 100_000,
    ],
    ids=["key", "section", "inline", "quoted", "integer", "hexadecimal"],
)
def test_an_endless_key_or_number_is_refused_at_its_line(tmp_path, line):
    (fault,) = faults_of(TomlFile.read, write(tmp_path, f'name = "b"\n{line}'))
    assert (fault.line, "too many" in fault.problem) == (2, True)


def test_dots_and_digits_in_texts_comments_and_lists_are_no_excess(tmp_path):
    text = f'a = "{KEY}"\nb = """\n{"1" * 500}"""\n# {KEY}\nc = [{"0.5, " * 500}]'
    assert len(TomlFile.read(write(tmp_path, text)).data["c"]) == 500
