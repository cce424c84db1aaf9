"""What can be checked without Superset. `make check-dashboard` opens it in a browser."""

import socket
import sqlite3
from contextlib import closing
from zipfile import ZipFile

import pytest
import yaml

from tests.small_book import policies, rows, valued
from valuation.store.database import open_database
from valuation.store.readers import grant_reader
from valuation.store.signoff import approve_run


def sign(database):
    book = policies(
        policy_id=["P1", "P2", "P3"], order=["a", "b", "b"], holder=["Ana", "Luis", "Eva"]
    )
    approve_run(database, valued(database, book).id, "approver")


def bundle(cli, *options):
    """The keys of its files, by their folder."""
    made = cli("dashboard", "-o", "dashboard.zip", *options)
    assert made.code == 0, made.err
    with ZipFile("dashboard.zip") as archive:
        files = {name: yaml.safe_load(archive.read(name)) for name in archive.namelist()}
    kinds = ("databases", "datasets", "charts", "dashboards")
    return {kind: [keys for name, keys in files.items() if f"/{kind}/" in name] for kind in kinds}


def test_the_bundle_names_only_columns_that_the_views_have(cli, database):
    sign(database)
    made = bundle(cli, "--column", "order")
    datasets = {dataset["uuid"]: dataset for dataset in made["datasets"]}

    def ask(uuid, *expressions):
        return rows(
            database, f"SELECT {', '.join(expressions)} FROM ({datasets[uuid]['sql']}) AS d"
        )

    for uuid, dataset in datasets.items():
        ask(uuid, *(f'd."{column["column_name"]}"' for column in dataset["columns"]))
    for chart in made["charts"]:
        uuid, keys = chart["dataset_uuid"], chart["params"]
        named = {keys.get("x_axis"), *keys.get("groupby", ())} - {None}
        assert named <= {column["column_name"] for column in datasets[uuid]["columns"]}
        metrics = [
            *keys.get("metrics", ()),
            keys.get("metric"),
            keys.get("timeseries_limit_metric"),
        ]
        ask(uuid, *(metric["sqlExpression"] for metric in metrics if metric))
        for condition in keys["adhoc_filters"]:
            ask(uuid, condition["sqlExpression"])
    for chosen in made["dashboards"][0]["metadata"]["native_filter_configuration"]:
        for uuid in datasets:
            ask(uuid, f"d.{chosen['targets'][0]['column']['name']}")
    assert "Reserve by order" in [chart["slice_name"] for chart in made["charts"]]


def test_a_readers_bundle_has_no_password_and_charts_only_what_it_may_see(cli, postgres_url):
    with open_database(postgres_url) as database:
        sign(database)
        role = f"dashboard_{database.url.database}"
        grant_reader(database, role, "its-secret", columns=["order"])
        url = database.url.set(username=role, password="its-secret")
    made = bundle(cli, "--db", url.render_as_string(hide_password=False))
    titles = [chart["slice_name"] for chart in made["charts"]]
    assert ("Reserve by order" in titles, "Reserve by holder" in titles) == (True, False)
    assert "its-secret" not in str(made)
    assert "db reader" in cli("dashboard", "-o", "owner.zip", "--db", postgres_url).err


@pytest.mark.parametrize("option", ["--column", "--port"])
def test_a_mistake_is_refused_before_superset_is_installed(cli, sqlite_url, tmp_path, option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("dashboard", "--db", sqlite_url, option, taken.getsockname()[1])
    assert (refused.code, (tmp_path / "valuation-dashboard").exists()) == (2, False)


def test_the_states_include_death_though_no_policy_is_dead(database):
    sign(database)
    assert ("dead",) in map(tuple, rows(database, "SELECT state FROM bi_states"))


def test_the_address_of_a_sqlite_file_opens_it_read_only_with_nothing_unescaped(cli):
    """Superset's SQLAlchemy hands the driver all that follows the scheme, as it is written."""
    with open_database("año 100%.db") as database:
        sign(database)
    address = bundle(cli, "--db", "año 100%.db")["databases"][0]["sqlalchemy_uri"]
    with closing(sqlite3.connect(address.removeprefix("sqlite:///"), uri=True)) as opened:
        assert opened.execute("SELECT policies FROM bi_runs").fetchall() == [(3,)]
        with pytest.raises(sqlite3.OperationalError, match="readonly"):
            opened.execute("CREATE TABLE scratch (a)")
