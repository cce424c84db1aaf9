import pytest

from tests.examples import EXAMPLES

FILES = ("--basis", EXAMPLES / "alegre/basis.toml", "--product", EXAMPLES / "alegre/annuity.toml")
PRICE = ("price", *FILES, "--annuity", 1000)
MAN = ("--sex", "male", "--age", 50)


def test_a_stored_basis_and_product_give_one_object_of_premiums(cli):
    cli("basis", "load", FILES[1])
    cli("product", "load", FILES[3])
    names = ("--basis", "alegre", "--product", "alegre-annuity")
    found = cli("price", *names, *MAN, "--annuity", 1000, "--format", "json").json
    assert found["single_premium"] == pytest.approx(3447.68, abs=0.005)
    assert found["level_premium"] * found["premium_annuity"] == pytest.approx(3447.68, abs=0.005)


def test_a_tariff_is_a_row_for_each_age(cli):
    lines = cli(*PRICE, "--male-share", 1, "--ages", "40-50:5,62", "--format", "csv").out.split()
    assert [line.split(",")[0] for line in lines] == ["age", "40.0", "45.0", "50.0", "62.0"]
    assert lines[3].startswith("50.0,3447.6")


def test_reserves_by_state_default_to_the_level_premium(cli):
    found = cli(*PRICE, *MAN, "--at", 0, "--at", 44, "--format", "json").json
    assert found["premium"] == found["level_premium"]
    assert [row["year"] for row in found["reserves"]] == [0] * 4 + [44] * 4
    assert found["reserves"][0]["reserve"] == pytest.approx(0, abs=1e-8)
    assert len(cli(*PRICE, *MAN, "--premium", 200, "--format", "csv").out.split()) == 5


def test_an_amount_that_the_product_does_not_pay_is_pointed_out(cli):
    outcome = cli("price", *FILES, *MAN, "--lump-sum", 1000)
    assert "pays no lump sum" in outcome.err
    assert "annuity of product 'alegre-annuity' is priced at an amount of 0" in outcome.err


def test_a_warning_is_printed_once_when_a_price_has_reserves_too(cli, recwarn):
    outcome = cli(*PRICE, *MAN, "--lump-sum", 1000, "--at", 10)
    assert outcome.err.count("Warning: product 'alegre-annuity' pays no lump sum") == 1
    assert not [warning for warning in recwarn if "lump sum" in str(warning.message)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--age", 50), "--sex male"),
        (("--sex", "unisex", "--age", 50), "--male-share"),
        ((*MAN, "--male-share", 0.5), "one sex, or for a stated mix"),
        (("--male-share", 0.5, "--female-share", 0.5, "--age", 50), "Give one share"),
        (("--sex", "male", "--age", "70-40"), "rising range"),
        (("--sex", "male", "--age", "0-90:0.001"), "rising range"),
        (("--sex", "male", "--age", 95), "limiting age"),
        (("--sex", "male", "--age", "50,60", "--premium", 100), "one contract"),
        ((*MAN, "--premium", -5), "not an amount"),
        ((*MAN, "--at", 2.5), "not an anniversary"),
        ((*MAN, "--term", 10.5), "between anniversaries"),
        ((*MAN, "--step", "1/12"), "takes no step"),
        ((*MAN, "--solver", "euler", "--step", "1/0"), "not a step"),
        ((*MAN, "--solver", "euler", "--step", "-1"), "not a step"),
        ((*MAN, "--solver", "rk4", "--method", "inception-annuity"), "not both"),
        ((*MAN, "--scenarios", "leung-15"), "leung-16"),
    ],
)
def test_a_mistake_is_told_with_its_remedy(cli, arguments, words):
    outcome = cli(*PRICE, *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
