"""The terms of contracts as they are sold, in product and basis files."""

from datetime import date

import polars as pl
import pytest

from tests.intake.extracts import faults_of, write
from valuation import build_product, read_product
from valuation.intake.basis.file import read_basis
from valuation.model.basis import Expenses

PRODUCT = """name = "renta"

[premium]
tariff = [[60, 100], [65, 140]]
revisions = [{ from = 2028-01-01, factor = 1.10 }]

[annuity]
multiple = { grade2 = 0.5, grade3 = 1 }
claim_indexation = 0.015

[cover]
waiting_months = { accident = 0, illness = 12 }

[paid_up]
scale = [[8, 0.25], [10, 0.30]]
states = [" grade3"]
indexed = false

[surrender]
paid = true
premium_share = [[2, 0.3], [10, 0.8]]
"""
BASIS = """name = "test"
interest.rate = 0.03
mortality.table = "builtin:PASEM2020"

[lapse]
rate = 0.05
paid_up_share = 0.8

[causes]
accident = 0.10
illness = 0.90

[expenses]
per_policy = 30
per_claim = 400

[expenses.products.renta]
per_policy = 45
"""
RATES = ((60, 100), (65, 140.5))
BY_SEX = {"male": RATES, "female": ((60, 120), (65, 170))}


def with_tariff(folder, text, key='"tariff.csv"'):
    write(folder, text, name="tariff.csv")
    return write(folder, f'name = "renta"\n[premium]\ntariff = {key}\n', name="renta.toml")


def test_a_product_file_holds_the_terms_as_sold(tmp_path):
    product = read_product(write(tmp_path, PRODUCT))
    (revision,) = product.premium.revisions
    assert (revision.start, revision.factor) == (date(2028, 1, 1), 1.1)
    assert product.cover.waiting_months == {"accident": 0, "illness": 12}
    assert (product.paid_up.states, product.paid_up.indexed) == (("grade3",), False)
    assert product.surrender.premium_share == ((2, 0.3), (10, 0.8))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("[10, 0.30]", "[8, 0.30]", 15, "do not rise"),
        ("[10, 0.30]", "[10, true]", 15, "a number"),
        ('" grade3', '"grado3', 16, "Did you mean 'grade3'"),
        ("from =", "desde =", 5, "from"),
        ("illness = 12", "illness = 1.5", 12, "integer"),
        ("indexed", "indexd", 17, "Did you mean 'indexed'"),
        ("[[60, 100], [65, 140]]", '"none.csv"', 4, "no such file"),
        ("[[60, 100], [65, 140]]", '{ tabla = "none.csv" }', 4, "table"),
    ],
)
def test_a_bad_term_is_placed_at_its_line(tmp_path, old, new, line, words):
    faults = faults_of(read_product, write(tmp_path, PRODUCT.replace(old, new)))
    assert {fault.line for fault in faults} == {line}
    assert words in str(faults[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,rate\n65,140.5\n60,100\n", RATES),
        ("Edad;Tarifa\n60-64;100,00 €\n65+;140,50 €\n", RATES),
        ("sex,age,rate\nF,60,120\nF,65,170\nmale,60,100\nmale,65,140.5\n", BY_SEX),
        ("Edad;Hombres;Mujeres\n60;100;120\n65;140,5;170\n", BY_SEX),
    ],
)
def test_a_tariffs_numbers_are_copied_from_its_file(tmp_path, text, expected):
    assert read_product(with_tariff(tmp_path, text)).premium.tariff == expected


def test_a_tariff_takes_the_keys_of_a_mapping_and_a_file_for_one_sex(tmp_path):
    male = '{ table = "tariff.csv", columns = { rate = "2027" } }'
    key = f"{{ male = {male}, female = [[60, 120], [65, 170]] }}"
    path = with_tariff(tmp_path, "age,2026,2027\n60,1,100\n65,2,140.5\n", key)
    assert read_product(path).premium.tariff == BY_SEX


@pytest.mark.parametrize(
    ("text", "file", "words"),
    [
        ("age,rate\n60,100\n65,0\n", "tariff.csv", "above 0"),
        ("age,rate\n60,100\n60,140\n", "tariff.csv", "the same age"),
        ("age,rate\n60,100\n65,\n", "tariff.csv", "blank"),
        ("age,rate\n60,100\n65.5,140\n", "tariff.csv", "65.5"),
        ("sex,age,rate\nmale,60,100\nmale,65,140\n", "renta.toml", "male and female"),
    ],
)
def test_a_bad_tariff_file_is_refused_at_its_line(tmp_path, text, file, words):
    (fault,) = faults_of(read_product, with_tariff(tmp_path, text))
    assert (fault.file, fault.line) == (str(tmp_path / file), 3)
    assert words in str(fault)


def test_a_tariff_may_be_a_frame():
    frame = pl.DataFrame({"age": [60, 65], "rate": [100.0, 140.5]})
    product = build_product({"name": "renta", "premium": {"tariff": "rates"}}, {"rates": frame})
    assert product.premium.tariff == RATES


def test_loading_a_product_says_how_its_tariff_was_read(cli, tmp_path):
    loaded = cli("product", "load", with_tariff(tmp_path, "age,rate,note\n60,100,old\n"))
    assert "tariff.csv: Columns not used: note" in loaded.err


def test_a_basis_file_holds_causes_the_paid_up_share_and_expenses_by_product(tmp_path):
    basis = read_basis(write(tmp_path, BASIS))
    assert basis.causes == {"accident": 0.1, "illness": 0.9}
    assert (basis.lapse.rates, basis.lapse.paid_up_share) == ((0.05,), 0.8)
    assert basis.expenses.of("renta") == Expenses(per_policy=45, per_claim=400)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("0.90", "0.80", 9, "sum to 0.9"),
        ("0.90", "90", 11, "per 1"),
        ("0.8\n", "80\n", 7, "per 1"),
        ("per_policy = 45", "per_polcy = 45", 18, "Did you mean 'per_policy'"),
        ("= 45", "= -45", 18, "greater than or equal to 0"),
    ],
)
def test_a_bad_assumption_is_placed_at_its_line(tmp_path, old, new, line, words):
    (fault,) = faults_of(read_basis, write(tmp_path, BASIS.replace(old, new)))
    assert fault.line == line
    assert words in str(fault)
