import pytest

from tests.intake.extracts import extract_text, faults_of, read, write

PRODUCTS = ["renta", "capital"]


def covers(folder, **columns):
    rows = {"policy_id": ["A", "B", "A"], "product": ["renta", "renta", "capital"]}
    return write(folder, extract_text(**rows | columns))


def test_a_policy_number_has_a_row_for_each_product_and_is_one_life(tmp_path):
    source = covers(tmp_path, sex=["male", "female", "Hombre"], premium=["1", "2", "4"])
    policies, extract = read(source, products=PRODUCTS)
    assert policies["policy_id", "premium"].rows() == [("A", 1), ("B", 2), ("A", 4)]
    assert (extract.controls.accepted, extract.controls.lives) == (3, 2)


def test_a_product_twice_under_one_number_is_a_duplicate_however_it_is_spelt(tmp_path):
    source = covers(tmp_path, product=["renta", "renta", "RENTA"])
    faults = faults_of(read, source, products=PRODUCTS)
    assert [(fault.line, fault.problem[-6:]) for fault in faults] == [(2, "line 4"), (4, "line 2")]
    assert all("duplicate" in fault.problem for fault in faults)


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("sex", "male", "female"),
        ("birth_date", "1950-06-15", "1951-06-15"),
        ("state", "active", "dead"),
    ],
)
def test_covers_that_disagree_about_the_life_are_all_refused(tmp_path, column, first, second):
    source = covers(tmp_path, **{column: [first, first, second]})
    faults = faults_of(read, source)
    assert [(one.line, one.column, one.value) for one in faults] == [
        (2, column, first),
        (4, column, second),
    ]
    assert f"line 4 gives its {column} as {second}" in faults[0].problem
    policies, extract = read(source, allow_rejects=True)
    assert (policies["policy_id"].to_list(), extract.controls.lives) == (["B"], 1)


def test_blank_identifiers_are_not_one_policy(tmp_path):
    faults = faults_of(read, covers(tmp_path, policy_id=["", "", ""]))
    assert {fault.problem for fault in faults} == {"this cell is blank"}


def test_covers_agree_on_a_state_however_its_accent_is_encoded(tmp_path):
    policies, _ = read(covers(tmp_path, state=["d\u00e9pendant", "active", "de\u0301pendant"]))
    assert policies["state"][0] == policies["state"][2]
