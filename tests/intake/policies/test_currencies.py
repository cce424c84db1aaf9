import pytest

from tests.intake.extracts import extract_text, faults_of, read, write


@pytest.mark.parametrize("header", ["currency", "Código de moneda", "Devise"])
def test_amounts_in_two_currencies_are_refused_until_one_is_chosen(tmp_path, header):
    path = write(tmp_path, extract_text(premium=["1", "2", "4"], **{header: ["EUR", "eur", "USD"]}))
    (fault,) = faults_of(read, path, allow_rejects=True)
    assert (fault.line, fault.column) == (4, header)
    assert f'filters = {{ "{header}" = "EUR" }}' in fault.remedy
    assert read(path, {"filters": {header: "EUR"}})[0]["premium"].sum() == 3


def test_one_currency_may_be_spelt_in_several_ways(tmp_path):
    assert read(write(tmp_path, extract_text(currency=["EUR", "€", "", "Euros"])))[0].height == 4
