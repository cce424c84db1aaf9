import pytest

from tests import small_book
from valuation.store.database import open_database


@pytest.fixture
def valued(cli, sqlite_url, monkeypatch):
    monkeypatch.setenv("VALUATION_DB", sqlite_url)
    with open_database(sqlite_url) as database:
        small_book.valued(database)


def test_the_report_is_written_where_and_as_asked(cli, valued, tmp_path):
    outcome = cli("report", "--run", 1, "-o", "Informe.HTML", "--language", "es-ES")
    assert (outcome.code, outcome.err) == (0, "")
    assert "6.000,00" in (tmp_path / "Informe.HTML").read_text(encoding="utf-8")
    outcome = cli("report", "--run", 1, "-o", "report.xlsx", "--format", "json")
    assert outcome.json == {"run_id": 1, "report": "report.xlsx"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--run", 9, "-o", "report.html"), "there is no run 9"),
        (("--run", 1, "-o", "report.pdf"), "End it in .html"),
        (("--run", 1, "-o", "absent/report.html"), "a folder that exists"),
        (("--run", 1, "-o", "report.html", "--language", "fr"), "en, es"),
    ],
)
def test_a_mistake_is_told_and_writes_nothing(cli, valued, tmp_path, arguments, words):
    outcome = cli("report", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert not list(tmp_path.glob("report*"))
