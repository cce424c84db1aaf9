"""The manual's walk through a year."""

from math import exp, log
from pathlib import Path

import polars as pl
import pytest

from tests.pages import DOCS, copy_files, replay
from valuation.reports.signed_files import signed_stamp


def test_a_year_with_a_late_claim_a_cut_extract_and_a_restatement_adds_up_for_the_auditor(cli):
    page = DOCS / "a-year-of-closes.md"
    copy_files(page)
    replay(cli, page)
    runs = pl.DataFrame(cli("runs", "list", "--format", "json").json).filter("official")
    reserves = runs.sort("valuation_date")["reserve"]
    movements = pl.read_csv("movements.csv")
    assert sorted(movements["from_run_id", "to_run_id"].unique().rows()) == [(1, 2), (2, 5), (5, 4)]
    assert movements["amount"].sum() == pytest.approx(reserves[-1] - reserves[0])
    # P2's claim less his active reserve, from constant forces over his 38.06 years to age 110.
    claim, active = (force + log(1.02) for force in (0.25, 0.05))
    in_claim, while_active = ((1 - exp(-38.06 * force)) / force for force in (claim, active))
    before = 12_000 * 0.02 / (claim - active) * (while_active - in_claim) - 500 * while_active
    late = movements.filter(step="late-reported claims")["amount"].sum()
    assert late == pytest.approx(12_000 * in_claim - before, rel=1e-4)
    assert movements.filter(step="data corrections")["amount"].abs().max() < 0.005
    assert len(cli("runs", "approvals", "--format", "json").json) == 6
    assert signed_stamp(Path("report-2026-09-30.xlsx"))[1] == "Run 3, version 1"
    digest = cli("runs", "show", 4, "--format", "json").json["digest"]
    december = Path("december.html").read_text("utf-8")
    assert (digest in december, "Not signed" in december) == (True, False)
    assert "starts from run 3, but the official run at 2026-09-30 is now run 5" in december
