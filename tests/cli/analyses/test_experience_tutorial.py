from pathlib import Path

import pytest

import valuation
from tests.pages import DOCS, replay, save_files
from tests.small_book import rows


def test_the_tutorial_goes_from_four_closes_to_a_new_basis_and_its_movement(cli):
    page = DOCS / "tutorial-experience.md"
    save_files(page)
    replay(cli, page)
    assert Path("experience.png").read_bytes().startswith(b"\x89PNG")
    report = Path("report.html").read_text("utf-8")
    assert "Adjustment: active to dependent, study to 2026-12-31" in report
    assert "care@1" in report

    with valuation.open_database() as database:
        log = rows(database, "SELECT * FROM bi_log")
        again = valuation.suggest_basis(database, 3, 4, "again.toml", exits="exits-2026.csv")
        assert rows(database, "SELECT * FROM bi_log") == log
        assert rows(database, "SELECT * FROM bi_experience") == []
        valuation.load_basis(database, "again.toml")
        date = valuation.read_view(database, "bi_runs")["valuation_date"].max()
        run = valuation.run_valuation(database, date, basis="care-updated", reason="Again")
        moved = valuation.explain_movement(database, 4, run.id)
    step = moved.steps.filter(step="assumptions")["amount"].item()
    assert again.effect["change"].item() == pytest.approx(step)
    assert moved.assumptions["amount"].sum() == pytest.approx(step)

    refused = cli("experience", 3, 4, "--suggest", "basis.toml")
    assert (refused.code, "would be lost" in refused.err) == (2, True)
