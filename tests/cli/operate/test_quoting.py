import pytest

from valuation.cli.operate.quoting import quoted


@pytest.mark.parametrize(
    ("platform", "argument", "printed"),
    [
        ("win32", r"C:\closes\book.db", r"C:\closes\book.db"),
        ("win32", r"C:\R&D files\book.db", r'"C:\R&D files\book.db"'),
        ("linux", "R&D files/book.db", "'R&D files/book.db'"),
    ],
)
def test_a_printed_path_is_quoted_for_the_systems_shell(platform, argument, printed, monkeypatch):
    with monkeypatch.context() as system:
        system.setattr("sys.platform", platform)
        found = quoted(argument)
    assert found == printed
