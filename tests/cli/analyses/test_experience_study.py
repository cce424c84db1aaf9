from pathlib import Path

import valuation
from tests.pages import DOCS, copy_files, replay
from tests.small_book import DATE, extract_of, flat_basis, policies, rows, stock
from valuation.store.bases import save_basis
from valuation.store.snapshots import save_snapshot


def test_the_tutorial_goes_from_four_closes_to_a_new_basis_and_its_movement(cli):
    page = DOCS / "experience.md"
    copy_files(page)
    replay(cli, page)
    assert Path("experience.png").read_bytes().startswith(b"\x89PNG")
    report = Path("report.html").read_text("utf-8")
    assert "Adjustment: active to dependent, study to 2026-12-31" in report
    assert "care@1" in report

    refused = cli("experience", 3, 4, "--suggest", "basis.toml")
    assert (refused.code, "would be lost" in refused.err) == (2, True)


def test_a_run_with_several_bases_gets_a_suggestion_for_each_and_nothing_is_stored(cli):
    later = DATE.replace(year=DATE.year + 1)
    book = policies(4, basis=["flat", "flat", "flat", "other"], region=["N", "S", "S", "S"])
    with valuation.open_database() as database:
        save_basis(database, flat_basis("other"))
        stock(database, book)
        save_snapshot(database, extract_of(book[1:]), later)
        for date in (DATE, later):
            valuation.run_valuation(database, date)
        log = rows(database, "SELECT * FROM bi_log")
    Path("exits.csv").write_text("policy_id,cause\nP1,death\n")
    asked = ("experience", 1, 2, "--exits=exits.csv", "--group-by=region,basis", "--format=json")
    cells = cli(*asked, "--weight=death_benefit", "--suggest=new.toml").json
    with valuation.open_database() as database:
        valuation.suggest_basis(database, 1, 2, "by-lives.toml", basis="other")
        assert rows(database, "SELECT * FROM bi_log") == log
    deaths = [
        (one["region"], one["basis"], one["actual"]) for one in cells if one["to_state"] == "dead"
    ]
    assert deaths == [("N", "flat", 1000), ("S", "flat", 0), ("S", "other", 0)]
    loaded = [cli("basis", "load", f"new-{number}.toml", "--format=json").json for number in (1, 2)]
    assert [(one["name"], one["extends"]) for one in loaded] == [
        ("flat-updated", "flat@1"),
        ("other-updated", "other@1"),
    ]
