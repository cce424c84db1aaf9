import pytest

from tests.intake.extracts import extract_text, write

LOAD = ("policies", "load", "source.csv", "--date", "2025-12-31")
JSON = ("--format", "json")


def snapshots(cli):
    return cli("policies", "list", *JSON).json


@pytest.mark.parametrize("file", ["book.csv", "book.parquet", "book.xlsx"])
def test_a_generated_portfolio_loads_with_no_option(cli, file):
    assert (
        cli("policies", "generate", 200, "--date", "2025-12-31", "--seed", 7, "-o", file).code == 0
    )
    loaded = cli("policies", "load", file, "--date", "2025-12-31", *JSON).json
    assert (loaded["rows_read"], loaded["policies"]) == (200, 200)


def test_loading_a_file_twice_makes_one_snapshot(cli, tmp_path):
    write(tmp_path, extract_text(premium=["10", "20"]))
    assert [cli(*LOAD, *JSON).json["new"] for _ in range(2)] == [True, False]
    assert [snapshot["policies"] for snapshot in snapshots(cli)] == [2]


def test_a_rejected_row_stops_the_load_unless_rejects_are_allowed(cli, tmp_path):
    write(tmp_path, extract_text(premium=["10", "-20"]))
    refused = cli(*LOAD)
    assert refused.code == 2
    assert "source.csv, line 3, policy P2, column premium, value '-20'" in refused.err
    assert snapshots(cli) == []
    assert "line 3" in cli(*LOAD, "--allow-rejects").err
    assert [(row["policies"], row["rejected"]) for row in snapshots(cli)] == [(1, 1)]


def test_a_check_stores_nothing(cli, tmp_path):
    write(tmp_path, extract_text(premium=["10"]))
    assert cli(*LOAD, "--check", *JSON).json["accepted"] == 1
    assert snapshots(cli) == []


@pytest.mark.parametrize(
    ("total", "code"),
    [("premium=1.200,50", 0), ("premium=1200.5", 0), ("premium=1200", 2), ("x", 2)],
)
def test_a_control_total_must_tie(cli, tmp_path, total, code):
    write(tmp_path, extract_text(premium=["1200.5"]))
    assert cli(*LOAD, "--check", "--total", total).code == code


def test_a_flag_overrides_the_mapping(cli, tmp_path):
    write(tmp_path, extract_text(";", Cuota=["1.200"]))
    write(tmp_path, 'decimal = "point"\n[columns]\npremium = "Cuota"\n', name="map.toml")
    loaded = cli(*LOAD, "--mapping", "map.toml", "--decimal", "comma", *JSON)
    assert loaded.json["total_premium"] == 1200
    assert "decimal comma" in loaded.err


def test_a_load_is_reconciled_with_the_snapshot_before(cli, tmp_path):
    write(tmp_path, extract_text(state=["active", "dead", "active"]), name="old.csv")
    cli("policies", "load", "old.csv", "--date", "2024-12-31")
    write(tmp_path, extract_text(state=["grade1", "active"]))
    loaded = cli(*LOAD, *JSON)
    assert loaded.json["policies"] == 2
    assert "1 vanished, 1 impossible move" in loaded.err
    compared = cli("policies", "compare", "--date", "2025-12-31", *JSON).json
    assert [row["policy_id"] for row in compared["findings"]] == ["P3", "P2"]
    assert cli("policies", "compare", "--date", "2024-12-31").code == 2
