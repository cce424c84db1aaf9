import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from tests.small_book import TOTAL, policies, rows, scalar, two_runs, valued
from tests.store.analysed import analyse, frame_of
from valuation.errors import InputError
from valuation.model.coded_warning import coded
from valuation.model.snapshot import REJECT_SCHEMA
from valuation.store.analyses import save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.database import Database, open_database
from valuation.store.failures import DatabaseError
from valuation.store.readers import grant_reader
from valuation.store.schema import metadata
from valuation.store.signoff import approve_run
from valuation.store.views import read_view, view_queries

MANUAL = Path(__file__).parents[2] / "docs" / "bi.md"


def close(database):
    book = policies(policy_id=["POL-1", "POL-2", "POL-3"], region="north", holder="Pilar")
    refused = {"policy_id": "POL-9", "value": "1966-03-15", "row": "POL-9;Pilar"}
    opening, closing = (
        valued(database, book, rejects=pl.DataFrame([refused], REJECT_SCHEMA)) for _ in range(2)
    )
    analyse(database, opening.id, closing.id)
    named = coded("exits-unknown", count=1, policy="POL-9", date=closing.date)
    save_analysis(database, Kind.RUNOFF, closing.id, frame_of(Kind.RUNOFF), {"warnings": [named]})
    approve_run(database, closing.id, "Ana")


def views_of(database):
    with database.reading() as connection:
        return view_queries(connection)


@pytest.fixture
def closed(postgres_url):
    with open_database(postgres_url) as database:
        close(database)
        yield database


@pytest.fixture
def role(closed):
    """A name that no other test on the server uses, and that needs quoting."""
    return f"BI {closed.url.database}"


@pytest.fixture
def reader(closed, role):
    url = closed.url.set(username=role, password="it's 100%")
    with Database(url.render_as_string(hide_password=False)) as database:
        yield database


def test_each_query_of_the_manual_answers(database):
    close(database)
    queries = re.findall(r"```sql\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    answers = [rows(database, query) for query in queries]
    assert all(answers)
    assert answers[0][0][-1] == pytest.approx(TOTAL)


def test_the_manual_describes_every_view_and_column(sqlite_url):
    manual = MANUAL.read_text(encoding="utf-8")
    with open_database(sqlite_url) as database:
        for name, query in views_of(database).items():
            described = name.replace("bi_official_", "bi_")  # The manual gives each a twin.
            missing = [
                word for word in (described, *query.selected_columns.keys()) if word not in manual
            ]
            assert missing == []


def test_python_reads_each_view_as_sql_does(database):
    close(database)
    # Both runs are of one date, so no official run comes before the approved one.
    empty = {f"bi_official_{kind}" for kind in Kind if kind.between_runs}
    for name in views_of(database):
        shown = read_view(database, name).height
        assert shown == scalar(database, f"SELECT count(*) FROM {name}")
        assert (shown == 0) == (name in empty), name
    assert read_view(database, "bi_periods").rows() == [(date(2026, 12, 31), 2026, 4, 12)]
    assert read_view(database, "bi_runs")["official", "policies"].rows() == [(False, 3), (True, 3)]


def test_a_reader_sees_the_figures_but_nothing_that_identifies_a_person(closed, role, reader):
    assert grant_reader(closed, role, "it's 100%") == ["region", "holder"]
    assert scalar(reader, "SELECT sum(reserve) FROM bi_official_reserves") == pytest.approx(TOTAL)
    everything = str([rows(reader, f"SELECT v::text FROM {name} v") for name in views_of(closed)])
    assert not re.search("POL-|1966-|Pilar|north", everything)
    assert rows(reader, "SELECT count(*) FROM bi_reserves GROUP BY policy_id") == [(2,)] * 3
    assert rows(reader, "SELECT * FROM bi_reserves WHERE policy_id = 'POL-1'") == []


def test_a_reader_gets_the_owners_rows_from_every_official_view(postgres_url, postgres_server):
    with open_database(postgres_url) as owner:
        role = f"official_{owner.url.database}"
        grant_reader(owner, role, "secret", identified=True)
        two_runs(owner)
        analyse(owner, 1, 2)
        for run_id in (1, 2):
            approve_run(owner, run_id, "Ana")
        official = [name for name in views_of(owner) if name.startswith("bi_official_")]
        assert {"bi_official_provisions", "bi_official_journal"} < set(official)
        with Database(postgres_server.url(owner.url.database, role, "secret")) as reader:
            for name in official:
                query = f"SELECT v::text FROM {name} v ORDER BY 1"
                assert rows(reader, query) == rows(owner, query) != [], name


def test_a_reader_can_read_no_table_and_write_nothing(closed, role, reader):
    grant_reader(closed, role, "it's 100%")
    for statement in (*(f"SELECT * FROM {name}" for name in metadata.tables), "DELETE FROM bi_log"):
        with pytest.raises(DatabaseError, match="permission denied"):
            rows(reader, f"SET TRANSACTION READ WRITE; {statement}")


def test_a_reader_sees_what_is_disclosed_to_it_until_that_is_withdrawn(closed, role, reader):
    shown = "SELECT DISTINCT left(policy_id, 4) = 'POL-', region, holder FROM bi_reserves"
    grant_reader(closed, role, "it's 100%", identified=True)
    assert rows(reader, shown) == [(True, "north", "Pilar")]
    grant_reader(closed, role, None, columns=["Región"])
    valued(closed, policies(region="north", channel="bank"))
    assert rows(reader, shown) == [(False, "north", None)]


def test_a_reader_of_one_database_can_be_let_into_another(closed, role, postgres_server):
    grant_reader(closed, role, "secret")
    with open_database(postgres_server.new_database()) as other:
        grant_reader(other, role, None)
    with Database(postgres_server.url(other.url.database, role, "secret")) as reader:
        assert scalar(reader, "SELECT count(*) FROM bi_runs") == 0


def test_no_existing_role_is_turned_into_a_reader(closed):
    with pytest.raises(InputError, match="not a reader"):
        grant_reader(closed, closed.url.username, "another")
