"""What an approval covers, for every kind of stored analysis."""

from dataclasses import replace
from datetime import date

import pytest

from tests.small_book import REQUEST, extract_of, policies, rows, scalar, stock, valued
from tests.store.analysed import analyse, frame_of
from valuation.close.valuing import run_valuation
from valuation.errors import InputError
from valuation.model.coded_warning import coded
from valuation.model.warning_order import in_order
from valuation.store.analyses import list_analyses, save_analysis
from valuation.store.analysis_kinds import Kind
from valuation.store.signatures import digest_today, signatures_of
from valuation.store.signoff import approve_run
from valuation.store.snapshots import save_snapshot
from valuation.store.views import read_view
from valuation.store.warning_index import earlier_warnings

PAIRS = "SELECT DISTINCT from_run_id, to_run_id FROM bi_official_movements ORDER BY 1"


def run_at(database, year, **changes):
    day = date(year, 12, 31)
    stock(database)
    save_snapshot(database, extract_of(policies()), day)
    return run_valuation(database, replace(REQUEST, date=day, **changes)).id


def store_all(database, opening, run, amount):
    for kind in Kind:
        frame = frame_of(kind, amount, **({kind.named_by: ["up", "up"]} if kind.named_by else {}))
        save_analysis(
            database, kind, run, frame, from_run_id=opening if kind.between_runs else None
        )


def amounts(database, prefix):
    """The distinct figures that the views of all the kinds show."""
    found = set()
    for kind in Kind:
        shown = read_view(database, f"{prefix}{kind}")
        names = [name for name, of in kind.columns.items() if of.is_float()]
        found |= set(shown[names[0]]) or {None}
    return found


def test_the_official_views_keep_what_was_signed_until_the_run_is_approved_again(database):
    opening, run = run_at(database, 2026), run_at(database, 2027)
    approve_run(database, opening, "Ana")
    store_all(database, opening, run, 1.0)
    assert amounts(database, "bi_official_") == {None}
    approve_run(database, run, "Ana")
    store_all(database, opening, run, 5.0)
    assert (amounts(database, "bi_"), amounts(database, "bi_official_")) == ({5}, {1})
    assert {(one.signed, one.displaces) for one in list_analyses(database, run)} == {(False, True)}
    with pytest.raises(InputError, match="cannot approve"):
        approve_run(database, run, "preparer", four_eyes=True)
    approve_run(database, run, "Bea")
    assert amounts(database, "bi_official_") == {5}
    for kind in Kind:
        today = rows(database, f"SELECT * FROM bi_{kind} ORDER BY sort_order")
        assert rows(database, f"SELECT * FROM bi_official_{kind} ORDER BY sort_order") == today
    listed = f"SELECT approved_by, analyses, official FROM bi_approvals WHERE run_id = {run}"
    assert sorted(rows(database, listed)) == [("Ana", len(Kind), False), ("Bea", len(Kind), True)]
    first, second = signatures_of(database, run)
    assert (
        first.digest != second.digest == digest_today(database, approve_run(database, run, "Ana"))
    )
    assert scalar(database, "SELECT count(*) FROM bi_analyses WHERE official") == len(Kind)


def test_an_analysis_put_back_as_it_was_signed_needs_no_new_approval(database):
    run = valued(database).id
    for amount in (1.0, 5.0, 1.0):
        store_all(database, run, run, amount)
        if not signatures_of(database, run):
            approve_run(database, run, "Ana")
    assert all(one.signed for one in list_analyses(database, run))
    approve_run(database, run, "Ana")
    assert len(signatures_of(database, run)) == 1


def test_one_movement_leads_into_each_official_run_from_the_official_run_before(database):
    first, second, third = (run_at(database, year) for year in (2026, 2027, 2028))
    draft, other = run_at(database, 2027), run_at(database, 2027, purpose="pricing")
    analyse(database, first, second)
    for opening in (first, second, draft, other, third):
        analyse(database, opening, third)
    for run in (first, second, other, third):
        approve_run(database, run, "Ana")
    assert rows(database, PAIRS) == [(first, second), (second, third)]
    restated = run_at(database, 2027, reason="A late claim")
    analyse(database, first, restated)
    approve_run(database, restated, "Ana")
    analyse(database, restated, third)
    assert rows(database, PAIRS) == [(first, restated)]
    approve_run(database, third, "Ana")
    assert rows(database, PAIRS) == [(first, restated), (restated, third)]
    shown = rows(database, "SELECT DISTINCT run_id FROM bi_official_solvency ORDER BY 1")
    assert shown == [(third,), (restated,)]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("reserves", "pv_benefits = pv_benefits + 1e-9 WHERE row_number = 2"),
        ("run_totals", "reserve = reserve + 0.01"),
        ("solvency", "amount = 2 WHERE row_number = 1"),
        ("movements", "step = 'lif', product = 'elife' WHERE row_number = 1"),
    ],
)
def test_the_digest_changes_with_any_figure_that_was_signed(database, table, change):
    run = valued(database)
    analyse(database, run.id, run.id)
    approve_run(database, run.id, "Ana")
    (signed,) = signatures_of(database, run.id)
    store_all(database, run.id, run.id, 5.0)
    assert digest_today(database, run) == signed.digest
    with database.writing() as connection:
        connection.exec_driver_sql(f"DROP TRIGGER {table}_update_guard")
        connection.exec_driver_sql(f"UPDATE {table} SET {change}")
    assert digest_today(database, run) != signed.digest


def test_a_repeat_that_differs_only_by_the_order_of_its_sums_is_still_signed(database):
    run = valued(database).id

    def project(amount, region="north"):
        frame = frame_of(Kind.RUNOFF, amount, Región=[region, None], sex=["male", "female"])
        save_analysis(database, Kind.RUNOFF, run, frame)
        return list_analyses(database, run)[0].signed

    project(1e6 / 3)
    approve_run(database, run, "Ana")
    repeats = project(1e6 / 3 + 1e-9), project(1e6 / 3 + 0.01), project(1e6 / 3, "south")
    assert repeats == (True, False, False)


def test_the_view_of_warnings_says_which_the_last_approved_run_did_not_have(database):
    def warned(year, *texts):
        run = run_at(database, year)
        for kind in (Kind.RUNOFF, Kind.SOLVENCY):
            save_analysis(database, kind, run, frame_of(kind), {"warnings": list(texts)})
        return run

    def late(count):
        return coded("late-claims", count=count, date="2026-12-31", amount=100.0 * count)

    idle = coded("scenario-idle", scenario="a")
    stranger = coded("exits-unknown", count=1, policy="P7", date="2026-12-31")
    approve_run(database, warned(2026, late(1), idle), "Ana")
    warned(2027, stranger)
    last = warned(2028, idle, late(3), stranger)
    shown = read_view(database, "bi_warnings", run_id=last)
    assert shown["code", "count", "amount", "is_new", "previous_count", "policies"].rows() == [
        ("exits-unknown", 1, None, True, None, "P7"),
        ("late-claims", 3, 300, False, 1, None),
        ("scenario-idle", 1, None, False, 1, None),
    ]
    assert "P7" not in shown["message"][0]
    assert scalar(database, f"SELECT count(*) FROM bi_warnings WHERE run_id = {last}") == 3
    ordered = in_order([idle, late(3), stranger], earlier_warnings(database, last))
    assert ordered == [("new", stranger), ("grown", late(3)), ("standing", idle)]
