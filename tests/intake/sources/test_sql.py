import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from tests.intake.extracts import (
    HEADER,
    STANDARD,
    TYPED,
    faults_of,
    read,
)
from valuation.intake.sources.sql import SqlSource


@pytest.fixture
def policy_system(tmp_path):
    with closing(sqlite3.connect(tmp_path / "admin.db")) as connection, connection:
        connection.execute(f'CREATE TABLE "in force" ({", ".join(HEADER)})')
        values = [[n, *STANDARD.values(), premium] for n, premium in enumerate([1.234, 5, "2,5"])]
        connection.executemany('INSERT INTO "in force" VALUES (?, ?, ?, ?, ?, ?, ?)', values)
    return f"sqlite:///{tmp_path / 'admin.db'}"


def test_a_table_or_a_query_of_another_database_loads(policy_system):
    assert read(SqlSource(policy_system, "in force"))[0]["premium"].to_list() == [1.234, 5, 2.5]
    query = "SELECT * FROM \"in force\" WHERE policy_id LIKE '1%' AND ':x' <> ''"
    assert read(SqlSource(policy_system, query=query))[0]["premium"].to_list() == [5]


def test_a_query_cannot_change_its_database(policy_system):
    faults_of(read, SqlSource(policy_system, query='DROP TABLE "in force"'))
    assert read(SqlSource(policy_system, "in force"))[0].height == 3


def test_a_postgresql_query_loads_and_its_password_is_never_shown(postgres_url):
    url = sa.make_url(postgres_url)
    url = url.set(password=url.password or "s3cret")
    address = url.render_as_string(hide_password=False)
    query = (
        "SELECT 7 AS policy_id, 'renta%' AS product, 'male' AS sex,"
        " DATE '1950-06-15' AS birth_date,"
        " TIMESTAMP '2010-03-20' AS issue_date, 'active' AS state, 1.234::numeric AS premium"
    )
    policies, extract = read(SqlSource(address, query=query))
    assert policies.rows() == [("7", "renta%", *TYPED[1:], 1.234)]
    (fault,) = faults_of(read, SqlSource(address, "absent"))
    assert f":{url.password}@" not in f"{extract.source} {fault} {SqlSource(address, 'absent')}"
