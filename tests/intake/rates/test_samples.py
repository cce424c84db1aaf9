"""Publishers' own files against tidy extracts, which polars reads here with no help."""

from datetime import date
from pathlib import Path

import polars as pl
import pytest

from tests.intake.extracts import faults_of, read
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.rates.tables import read_lapses, read_prevalence
from valuation.intake.spec.mapping import SourceMapping

EIOPA = "curves/EIOPA_RFR_20251231_Term_Structures.xlsx"
WORKBOOK = "Tablas PER 2000 y 2020.xlsx"
PASEM = {"male": "PASEM2020_General_M_2ord", "female": "PASEM2020_General_F_2ord"}
FIGURES = Path("../../figures")


def spots(path, mapping=None):
    return dict(read_spot_rates(path, mapping).frame.select("maturity", "spot").rows())


@pytest.mark.parametrize(
    ("file", "mapping", "extract"),
    [
        ("t34068.xml", {"sex": "male"}, FIGURES / "GK95.csv"),
        ("t34067.xml", {"sex": "female"}, FIGURES / "GK95.csv"),
        ("t34060.xml", {"sex": "male"}, FIGURES / "GR95.csv"),
        ("t34059.xml", {"sex": "female"}, FIGURES / "GR95.csv"),
        (
            "pasem2020.csv",
            {"first_age": 0, "columns": PASEM},
            FIGURES / "PASEM2020_General_2ord.csv",
        ),
        (
            "per2020_col_1ord.csv",
            {"columns": {"age": "edad_2012"}, "base_year": 2012},
            "PER2020_Col_1ord_tidy.csv",
        ),
        (WORKBOOK, {"sheet": "PERF2000P", "sex": "female", "base_year": 2000}, "PER2000P.csv"),
        (
            WORKBOOK,
            {"sheet": "PERM_2020_Colectivos_1Orden", "sex": "male", "base_year": 2012},
            "PER2020_Col_1ord_tidy.csv",
        ),
    ],
)
def test_a_published_table_gives_the_rates_of_its_extract(samples, file, mapping, extract):
    frame = read_mortality(samples / "mortality" / file, SourceMapping(**mapping)).frame
    tidy = pl.read_csv(samples / "mortality" / extract, infer_schema_length=None)
    tidy = tidy.with_columns(pl.col("sex").replace({"M": "male", "F": "female"}))
    tidy = tidy.filter(pl.col("sex").is_in(frame["sex"].unique().to_list()))
    both = tidy.join(frame, on=["sex", "age"], how="left", suffix="_read")
    pairs = (
        {"qx": "qx_read"} if "qx" in tidy.columns else {"qx_base": "qx", "lambda": "improvement"}
    )
    for expected, found in pairs.items():
        assert both[found].to_list() == pytest.approx(both[expected].to_list(), abs=1e-9)


@pytest.mark.parametrize(
    ("file", "mapping", "row"),
    [
        ("ine_tablas_mortalidad_EXCERPT.csv", {"year": 2020}, ("female", 99, 0.301390814)),
        ("USA_mltper_1x1_2017on.txt", {"year": 2017}, ("male", 0, 0.00624)),
        ("t2360.xml", {"sheet": 2}, (19, 0.000587)),
        (
            "permf2000c.csv",
            {"columns": {"age": "edad_2000"}, "base_year": 2000},
            ("male", 0, 0.006487, 0, 2000),
        ),
    ],
)
def test_a_published_table_starts_with_its_printed_rate(samples, file, mapping, row):
    table = read_mortality(samples / "mortality" / file, SourceMapping(**mapping))
    assert table.frame.drop("line").row(0) == row


def test_a_select_table_is_not_taken_for_an_ultimate_one(samples):
    (fault,) = faults_of(read_mortality, samples / "mortality/t2360.xml", SourceMapping(sheet=1))
    assert "select" in fault.problem


def test_a_persistency_study_gives_lapses(samples):
    assert (
        read_lapses(samples / "mortality/t1545.xml", SourceMapping(sheet=1)).frame["rate"][0]
        == 0.089
    )


@pytest.mark.parametrize("adjusted", [False, True])
def test_eiopas_workbook_gives_the_euro_curve(samples, adjusted):
    curve = spots(samples / EIOPA, SourceMapping(volatility_adjustment=adjusted))
    tidy = pl.read_csv(samples / "curves/eur_spot.csv")
    name = "with_VA" if adjusted else "no_VA"
    assert list(curve.values()) == pytest.approx(
        tidy.filter(date="2025-12-31", curve=name)["spot"].to_list()
    )
    filters = {"date": date(2025, 12, 31), "curve": name}
    assert curve == spots(samples / "curves/eur_spot.csv", SourceMapping(filters=filters))


def test_eiopas_curves_go_by_currency_or_country_and_its_shocked_sheets_are_refused(samples):
    sterling = spots(samples / EIOPA, SourceMapping(currency="GBP"))
    assert sterling == spots(samples / EIOPA, SourceMapping(currency="united kingdom"))
    assert sterling != spots(samples / EIOPA)
    shocked = SourceMapping(sheet="Spot_NO_VA_shock_UP")
    assert "stale" in faults_of(spots, samples / EIOPA, shocked)[0].problem


@pytest.mark.parametrize(
    ("file", "mapping", "row"),
    [
        (
            "edad2008_disability_rate.csv",
            {"filters": {"is_aggregate": False}},
            ("female", 90, None, 0.78336),
        ),
        (
            "gali_2004_2016.csv",
            {
                "year": 2016,
                "columns": {"grade1": "limited_not_severely", "grade2": "severely_limited"},
            },
            ("male", 85, None, 0.456, 0.277),
        ),
        (
            "FRDreesAPA.csv",
            {"year": 2016, "filters": {"typepresta": "APA à domicile"}}
            | {"columns": {"age": "agebracket"}},
            ("male", 60, 64, 0.00245994231654125),
        ),
        ("belgium_2004_females_ex1.csv", {"columns": {"disabled": "pix"}}, (85, 0.513)),
    ],
)
def test_a_survey_gives_its_printed_prevalence(samples, file, mapping, row):
    table = read_prevalence(samples / "prevalence" / file, SourceMapping(**mapping))
    assert row in table.frame.drop("line").rows()


def test_the_ten_thousand_policy_workbook_loads_with_a_mapping(samples):
    path = samples / "policies/disability_portfolio_med.xlsx"

    mapping = {"columns": {"annuity": "SUM_INSURED"}, "codes": {"state": {"DIS1": "grade1"}}}
    assert "duplicate" in faults_of(read, path, mapping)[0].problem
    policies, _ = read(path, mapping | {"number_rows": True})
    assert dict(policies.group_by("state").len().rows()) == {"active": 6667, "grade1": 3333}
    assert policies["annuity"].sum() == 3334 * 1000 + 3333 * (100 + 5000)
