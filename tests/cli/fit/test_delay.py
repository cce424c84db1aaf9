"""`valuation fit delay`, on a published triangle and on simulated claims."""

import tomllib
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import valuation
from tests.small_book import extract_of
from valuation.bases.likelihood.delays import from_sightings
from valuation.store.snapshots import save_snapshot

#: The Reinsurance Association of America's triangle of 1981 to 1990, cumulative (Mack, 1994).
RAA = [
    [5012, 8269, 10907, 11805, 13539, 16181, 18009, 18608, 18662, 18834],
    [106, 4285, 5396, 10666, 13782, 15599, 15496, 16169, 16704],
    [3410, 8992, 13873, 16141, 18735, 22214, 22863, 23466],
    [5655, 11555, 15766, 21266, 23425, 26083, 27067],
    [1092, 9565, 15836, 22169, 25955, 26180],
    [1513, 6445, 11702, 12935, 15852],
    [557, 4020, 10946, 12314],
    [1351, 6947, 13112],
    [3133, 5395],
    [2063],
]
START, END, MEAN = date(2021, 12, 31), date(2025, 12, 31), 0.6


def simulated(count, seed, mortality=0.0):
    """Claims that begin evenly over four years, with exponential delays and lifetimes."""
    random = np.random.default_rng(seed)
    began = random.uniform(0, (END - START).days, count)

    def day(days):
        return np.datetime64(START) + np.ceil(days).astype("timedelta64[D]")

    return pl.DataFrame(
        {
            "claim_date": day(began),
            "report_date": day(began + random.exponential(MEAN * 365.25, count)),
            "end": day(began + random.exponential(365.25 / (mortality or 0.01), count)),
        }
    )


def share_at(fit, years):
    return np.interp(years, *np.array([[0, 1], *fit.unreported]).T)


def test_the_raa_triangle_has_its_published_chain_ladder_reserve(cli):
    rows = [
        (date(year, 7, 1), date(year + lag, 12, 31), int(count))
        for year, totals in enumerate(RAA, 1981)
        for lag, count in enumerate(np.diff(totals, prepend=0))
    ]
    pl.DataFrame(rows, ["claim_date", "report_date", "count"], orient="row").write_csv("raa.csv")
    assert (
        round(cli("fit", "delay", "raa.csv", "--format", "json").json["not_yet_reported"]) == 52135
    )
    pasted = np.array(tomllib.loads(cli("fit", "delay", "raa.csv").out)["unreported"])
    shares = np.interp(np.arange(10) + 0.5, *pasted.T)
    latest = [totals[-1] for totals in reversed(RAA)]
    assert latest @ (shares / (1 - shares)) == pytest.approx(52135, abs=1)


def test_recent_claims_with_long_delays_are_allowed_for():
    claims = simulated(20_000, seed=1).drop("end")
    known = claims.filter(pl.col("report_date") <= END)
    seen = (known["report_date"] - known["claim_date"]).mean() / timedelta(365.25)
    fit = valuation.fit_delay(claims, date=END)
    assert seen < 0.85 * MEAN
    assert fit.mean_years == pytest.approx(MEAN, rel=0.04)
    assert share_at(fit, [0.25, 1]) == pytest.approx(np.exp(-np.array([0.25, 1]) / MEAN), abs=0.015)
    assert fit.not_yet_reported == pytest.approx(claims.height - known.height, rel=0.12)


@pytest.mark.parametrize("every", ["3mo", "1y"])
def test_snapshots_give_the_delay_although_claimants_die_before_they_are_seen(every):
    days = pl.date_range(START, END, every, eager=True).dt.month_end()
    claims = simulated(40_000, seed=2, mortality=0.4).filter(pl.col("report_date") <= END)
    first, last = days.search_sorted(claims["report_date"]), days.search_sorted(claims["end"]) - 1
    claims = claims.with_columns(
        unseen=days[first - 1], first_seen=days[first], last_seen=days[last]
    )
    fit = from_sightings(claims.filter(first <= last), END)
    assert fit.mean_years == pytest.approx(MEAN, rel=0.06)


def test_stored_snapshots_show_when_each_claim_was_unseen_and_seen(cli):
    days = [date(year, 12, 31) for year in range(2022, 2026)]
    stays = {  # the claim's date, and the snapshots that show it
        "OLD": (date(2020, 5, 1), [0, 1, 2]),
        "PROMPT": (date(2023, 3, 1), [1, 2, 3]),
        "SOON": (date(2023, 11, 1), [1, 2]),
        "LATE": (date(2023, 10, 1), [2, 3]),
        "NEW": (date(2025, 2, 1), [3]),
        "UNDATED": (None, [2]),
        "BEFORE": (date(2022, 10, 1), [1]),
        "BOUGHT": (date(2023, 2, 1), [3]),
    }
    with valuation.open_database() as database:
        for number, day in enumerate(days):
            rows = [
                {"policy_id": name, "state": "grade2" if number in shown else "active"}
                | {"claim_date": began if number in shown else None}
                for name, (began, shown) in stays.items()
                if name != "BOUGHT" or number == 3
            ]
            lives = {"birth_date": date(1940, 1, 1), "issue_date": date(2000, 1, 1)}
            policies = pl.DataFrame(rows).with_columns(
                product=pl.lit("care"), sex=pl.lit("male"), **lives
            )
            save_snapshot(database, extract_of(policies), day)
    expected = pl.DataFrame(
        [
            (began, days[shown[0] - 1], days[shown[0]], days[shown[-1]])
            for began, shown in map(stays.get, ("PROMPT", "SOON", "LATE", "NEW"))
        ],
        ["claim_date", "unseen", "first_seen", "last_seen"],
        orient="row",
    )
    outcome = cli("fit", "delay", "--format", "json")
    assert outcome.json["unreported"] == from_sightings(expected, END).unreported
    assert outcome.json["claims"] == 4
    for words in ("no claim_date", "missing from a snapshot", "began by 2022-12-31"):
        assert words in outcome.err
    assert "snapshots at 3 dates" in cli("fit", "delay", "--date", "2023-12-31").err


def test_one_very_late_claim_is_refused_until_the_longest_delay_is_set(cli, tmp_path):
    rows = ["01/03/2015;20/06/2024", "15/01/2024;15/02/2024", "20/02/2024;20/04/2024"]
    rows += ["13/01/2022;13/02/2022", "13/01/2021;13/03/2021"]
    (tmp_path / "a.csv").write_text("\n".join(["Fecha de siniestro;Fecha de declaración", *rows]))
    refused = cli("fit", "delay", "a.csv")
    assert (refused.code, refused.out, "--longest" in refused.err) == (2, "", True)
    capped = cli("fit", "delay", "a.csv", "--longest", 1, "--format", "json")
    assert capped.json["unreported"][-2:] == [[pytest.approx(10 / 12), 0.333333], [1, 0]]
    assert "Only 3 claims" in capped.err
    recent = cli("fit", "delay", "a.csv", "--since", "2020-01-01", "--format", "csv").out
    assert pl.read_csv(recent.encode()).rows()[-2:] == [(0.083333, 0.5), (0.166667, 0)]


def test_a_report_before_its_claim_is_refused_by_its_line(cli, tmp_path):
    (tmp_path / "a.csv").write_text("claim_date,report_date\n2024-03-01,2024-02-01\n")
    outcome = cli("fit", "delay", "a.csv")
    assert (outcome.code, "line 2" in outcome.err, "before it began" in outcome.err) == (2, 1, 1)
