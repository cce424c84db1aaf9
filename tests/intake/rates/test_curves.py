from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, save_book, write
from valuation.bases.review.audit import stale_sources
from valuation.intake.basis.file import read_basis
from valuation.intake.rates.curves import read_spot_rates
from valuation.intake.spec.mapping import SourceMapping

BASIS = 'name = "b"\nmortality.table = "builtin:PASEM2020"\n[interest]\n'


def workbook(folder, britain="GB"):
    """Synthetic flat curves, laid out as in EIOPA's workbook."""
    curves = {"Euro": ("EUR", 0.03), "United Kingdom": (britain, 0.04), "Brazil": ("BR", 0.1)}
    rows = [
        [],
        [None, "Main menu", *curves],
        [None, None, *(f"{c}_31_12_2025_SWP_LLP_20_EXT_40_UFR_3.30" for c, _ in curves.values())],
        [None, "LLP", 20, 20, 20],
        *([None, year, *(rate for _, rate in curves.values())] for year in range(1, 151)),
    ]
    return save_book(folder, RFR_spot_no_VA=rows)


@pytest.mark.parametrize("britain", ["GB", "UK"])
def test_every_curve_that_a_refusal_offers_can_be_read(tmp_path, britain):
    path = workbook(tmp_path, britain)
    (fault,) = faults_of(read_spot_rates, path, SourceMapping(currency="USD"))
    offered = fault.remedy.partition("one of: ")[2].split(", ")
    rates = {
        name: read_spot_rates(path, SourceMapping(currency=name)).frame["spot"][0]
        for name in [*offered, "UK", "GB"]
    }
    assert rates == {
        **dict.fromkeys(["EUR", "Euro"], 0.03),
        **dict.fromkeys(["GBP", "United Kingdom", "UK", "GB"], 0.04),
        **dict.fromkeys(["BRL", "Brazil"], 0.1),
    }


def test_the_workbook_of_2022_gives_sterling(samples):
    path = samples / "curves/EIOPA_RFR_20221231_Term_Structures.xlsx"
    spots = read_spot_rates(path, SourceMapping(currency="GBP")).frame["spot"]
    assert spots[:2].to_list() == pytest.approx([0.0446, 0.0447], abs=5e-5)


def test_a_ufr_replaces_the_publishers_beyond_the_last_liquid_maturity(tmp_path):
    workbook(tmp_path)
    curve = read_basis(write(tmp_path, BASIS + 'curve = "book.xlsx"\nufr = 0.02')).curve
    assert curve.spots[:20] == pytest.approx([0.03] * 20)
    forward = (1 + curve.spots[60]) ** 61 / (1 + curve.spots[59]) ** 60 - 1
    assert forward == pytest.approx(0.02, abs=1.1e-4)


def test_a_ufr_that_could_have_no_effect_is_refused(tmp_path):
    write(tmp_path, "maturity,spot\n1,0.02\n150,0.03", name="curve.csv")
    path = write(tmp_path, BASIS + 'curve = "curve.csv"\nufr = 0.02')
    assert "no effect" in faults_of(read_basis, path)[0].problem


def test_a_curve_dated_by_a_column_is_stale_only_at_another_date(tmp_path):
    write(tmp_path, "date,maturity,spot\n2025-12-31,1,0.02\n2025-12-31,2,0.03", name="curve.csv")
    basis = read_basis(write(tmp_path, BASIS + 'curve = "curve.csv"\nsource = "Treasury"'))
    assert stale_sources(basis.provenance.sources, date(2025, 12, 31)) == []
    assert "2025-12-31" in stale_sources(basis.provenance.sources, date(2026, 3, 31))[0]


@pytest.mark.parametrize(
    ("interest", "flags"), [('curve = "book.xlsx"', ()), ("rate = 0.01", ("--curve", "book.xlsx"))]
)
def test_a_run_on_last_years_curve_warns(cli, tmp_path, interest, flags):
    workbook(tmp_path)
    cli("basis", "load", write(tmp_path, BASIS + interest))
    cli("product", "load", write(tmp_path, 'name = "renta"\n[death_benefit]\nstates = ["active"]'))
    policies = write(tmp_path, extract_text(death_benefit=["100"]))
    cli("policies", "load", policies, "--date", "2026-12-31")
    run = cli("run", "--date", "2026-12-31", "--basis", "b", *flags)
    assert "curve is that of 2025-12-31" in run.err


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Rate\n6M,0.01\n1Y,0.02\n1Y6M,0.03",
        "Plazo;Tipo\n6 meses;0,01\n1 año;0,02\n1,5 años;0,03",
        "Maturité (mois);Taux\n6;0,01\n12;0,02\n18;0,03",
    ],
)
def test_maturities_with_a_unit_are_years(tmp_path, text):
    frame = read_spot_rates(write(tmp_path, text)).frame
    assert frame["maturity", "spot"].rows() == [(0.5, 0.01), (1, 0.02), (1.5, 0.03)]
