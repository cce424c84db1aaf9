import pytest

from tests.intake.extracts import faults_of, write
from valuation.intake.settings.products import read_product
from valuation.intake.spec.mapping import read_mapping
from valuation.model.product import Annuity, Product, Timing

PRODUCT = """name = "pensión"

[annuity]
frequency = 4
timing = "advance"
multiple = { grade3 = 1 }
"""
EXPECTED = Product(
    name="pensión", annuity=Annuity(frequency=4, timing=Timing.ADVANCE, multiple={"grade3": 1})
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_product_reads_as_any_editor_saves_it(tmp_path, encoding):
    text = PRODUCT.replace("\n", "\r\n").replace(" =", "\u00a0=")
    assert read_product(write(tmp_path, text, encoding)) == EXPECTED


def test_frequencies_and_timings_may_be_words(tmp_path):
    text = PRODUCT.replace("4", '"Trimestral"').replace("advance", "Anticipada")
    assert read_product(write(tmp_path, text)) == EXPECTED


def test_every_faulty_key_is_reported_with_its_line(tmp_path):
    text = PRODUCT.replace("= 1 }", "= -1 }") + "indexation = 2\ndefered_months = 3\n"
    faults = {fault.key: fault for fault in faults_of(read_product, write(tmp_path, text))}
    assert {key: fault.line for key, fault in faults.items()} == {
        "annuity.multiple.grade3": 6,
        "annuity.indexation": 7,
        "annuity.defered_months": 8,
    }
    assert "Did you mean 'deferred_months'?" in faults["annuity.defered_months"].remedy


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("indexation = 0,02", "decimal point"), ("indexation = 2%", "per 1"), ("x = “a”", "straight")],
)
def test_a_slip_in_toml_gets_its_own_remedy(tmp_path, line, remedy):
    (fault,) = faults_of(read_product, write(tmp_path, f"{PRODUCT}{line}\n"))
    assert (fault.line, remedy in fault.remedy) == (7, True)


def test_a_mapping_with_an_unknown_key_or_encoding_is_refused(tmp_path):
    faults = faults_of(read_mapping, write(tmp_path, 'encoding = "klingon"\ndecimals = ","'))
    assert [(fault.line, fault.key) for fault in faults] == [(1, "encoding"), (2, "decimals")]


@pytest.mark.parametrize(
    "key", ["annuity.deferred_months", "annuity.frequency", "annuity.multiple.grade2"]
)
def test_true_is_never_taken_for_the_number_one(tmp_path, key):
    text = f'name = "renta"\nannuity.multiple.grade3 = 1\n{key} = true\n'
    (fault,) = faults_of(read_product, write(tmp_path, text))
    assert (fault.line, fault.key, fault.value) == (3, key, "true")
