from datetime import date

import pytest

from tests.intake.extracts import extract_text, faults_of, read, write


@pytest.fixture
def column(tmp_path):
    def values(name, cells, separator=";", mapping=None, **options):
        path = write(tmp_path, extract_text(separator, **{name: cells}))
        return read(path, mapping, **options)[0][name].to_list()

    return values


def test_a_spanish_export_reads_as_the_clean_file_does(tmp_path):
    clean = (
        "policy_id,product,sex,birth_date,issue_date,state,premium,annuity,end_date\n"
        "001,renta,male,1950-01-31,2010-02-01,active,1234.56,12000,\n"
        "002,renta,female,1941-03-04,2005-06-07,grade3,0,6000,2040-06-07\n"
    )
    spanish = (
        "sep=;\r\nCartera en vigor;;\r\n\r\n"
        "Nº Póliza;PRODUCTO;Sexo;Fecha de nacimiento;Fecha de efecto;Estado;Prima anual (€);"
        "Renta anual;Fecha de vencimiento\r\n"
        '="001"; RENTA ;H;31/01/1950;01/02/2010;Autónomo;1.234,56 €;12.000;31/12/9999\r\n'
        ";;;;;;;;\r\n"
        "002;Renta;M;04/03/1941;07/06/2005;Gran dependencia;0,00 €;6.000;07/06/2040\r\n"
        "TOTAL;2;;;;;1.234,56;18.000;\r\n"
        "Fuente: sistema de pólizas, diciembre de 2025\r\n"
    )
    policies, extract = read(write(tmp_path, spanish, "cp1252"), products=["renta"])
    assert policies.equals(read(write(tmp_path, clean))[0])
    controls = extract.controls
    assert (controls.read, controls.accepted, controls.not_data) == (8, 2, 6)
    assert {"Dates are day-first", "Numbers have a decimal comma"} <= set(controls.decisions)


def test_leading_zeros_make_another_policy(column):
    assert column("policy_id", ["000123", "123"]) == ["000123", "123"]


@pytest.mark.parametrize("identifier", ["1,23E+11", "1.23457E+11", "1E+11"])
def test_an_identifier_that_excel_has_rounded_is_refused(column, identifier):
    (fault,) = faults_of(column, "policy_id", ["12E45", identifier])
    assert (fault.line, fault.value) == (3, identifier)


@pytest.mark.parametrize(
    ("other", "meaning"), [("H", "female"), ("V", "female"), ("F", "male"), ("Hombre", "female")]
)
def test_m_takes_its_meaning_from_the_other_code(column, other, meaning):
    first, second = column("sex", ["M", other])
    assert first == meaning != second


@pytest.mark.parametrize("codes", [["M", "m"], ["M", "H", "F"], ["V", "H"]])
def test_a_sex_code_that_nothing_settles_is_refused_even_with_rejects_allowed(column, codes):
    (fault,) = faults_of(column, "sex", codes, allow_rejects=True)
    assert "codes.sex" in fault.remedy


def test_a_mapping_settles_m_alone(column):
    assert column("sex", ["M", "m"], mapping={"codes": {"sex": {"M": "female"}}}) == ["female"] * 2


def test_a_decimal_point_among_decimal_commas_is_never_swallowed(column):
    (fault,) = faults_of(column, "premium", ["1.234,56", "0.125", "2.000,10"])
    assert (fault.line, fault.column, fault.value) == (3, "premium", "0.125")


def test_the_decimal_mark_holds_across_columns(tmp_path):
    text = extract_text(";", premium=["1.234,56", "10,5"], annuity=["0.125", "1.500"])
    faults = faults_of(read, write(tmp_path, text))
    assert [fault.value for fault in faults] == ["0.125", "1.500"]


def test_three_decimals_in_a_standard_file_need_no_option(column):
    assert column("premium", ["1.000", "234.567"], ",") == [1.0, 234.567]


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.200"), ("\t", "1,200"), (",", '"1,200"')])
def test_a_mark_that_could_be_either_needs_the_option(column, separator, cell):
    (fault,) = faults_of(column, "premium", [cell, "900"], separator)
    assert "--decimal" in fault.remedy
    thousands = "point" if "," in cell else "comma"
    assert column("premium", [cell], separator, {"decimal": thousands}) == [1200]


@pytest.mark.parametrize(
    "cell",
    ["n/a", "NaN", "inf", "#N/A", "12 34", "1.23.456", "5%", "(5", "1e999", "12²", "-5", "5-"],
)
def test_an_amount_that_is_not_a_sound_number_is_refused(column, cell):
    (fault,) = faults_of(column, "premium", ["10.5", cell])
    assert (fault.line, fault.value) == (3, cell)


def test_two_currencies_are_refused(column):
    assert "currency" in faults_of(column, "premium", ["10 €", "$10"])[0].remedy


def test_a_rate_with_no_sign_among_percentages_is_refused(column):
    assert column("indexation", ["2%", "1,5 %", "0", ""]) == [0.02, 0.015, 0, None]
    assert faults_of(column, "indexation", ["2%", "0,1"])[0].value == "0,1"


def test_a_technical_rate_in_bare_per_cent_is_refused(column):
    assert "unit" in faults_of(column, "technical_rate", ["2,5"])[0].remedy


@pytest.mark.parametrize(
    "cell",
    [
        "1950-06-15 00:00:00",
        "1950/6/15",
        "19500615",
        "15061950",
        "15.06.1950",
        "6/15/1950 12:00:00 AM",
        "15-jun-1950",
        "15 de junio de 1950",
        "June 15, 1950",
        "15JUN1950",
        "18429",
    ],
)
def test_a_date_reads_in_any_usual_spelling(column, cell):
    assert column("birth_date", [cell]) == [date(1950, 6, 15)]


@pytest.mark.parametrize("cell", ["15/06/50", "500615", "1950", "30/02/1950", "15-jun-50", "18429"])
def test_a_date_that_is_not_certain_is_refused(column, cell):
    (fault,) = faults_of(column, "birth_date", ["1950-06-15", "1951-06-15", cell])
    assert (fault.line, fault.value) == (4, cell)


def test_dates_that_could_be_either_way_round_need_the_option(tmp_path):
    text = extract_text(birth_date=["01/02/1950"], end_date=["31/12/9999"])
    assert "--date-order" in faults_of(read, write(tmp_path, text))[0].remedy
    policies, _ = read(write(tmp_path, text), {"date_order": "mdy"})
    assert policies.select("birth_date", "end_date").row(0) == (date(1950, 1, 2), None)


def test_one_date_the_other_way_round_is_refused_and_not_turned(column):
    (fault,) = faults_of(column, "birth_date", ["13/02/1950", "14/02/1950", "02/15/1950"])
    assert fault.value == "02/15/1950"


def test_grades_go_by_their_legal_names(column):
    cells = [
        "Grado II",
        "GRADO 1",
        "Dependencia severa",
        "Grado III - Gran dependencia",
        "Fallecida",
    ]
    assert column("state", cells) == ["grade2", "grade1", "grade2", "grade3", "dead"]


def test_a_users_own_states_are_matched_and_never_translated(column):
    states = ["healthy", "moderada", "dead"]
    assert column("state", ["HEALTHY", " Moderada", "dead"], states=states) == states
    assert column("state", ["healthy", "Healthy", "sick"]) == ["healthy", "healthy", "sick"]


def test_a_grade_column_may_stand_for_the_state(tmp_path):
    policies, _ = read(write(tmp_path, extract_text(Grado=["0", "2", "III"], state=None)))
    assert policies["state"].to_list() == ["active", "grade2", "grade3"]


def test_a_status_and_a_grade_must_agree(tmp_path):
    status = ["En vigor", "En vigor", "Dependiente", "Fallecido", "Autónomo"]
    text = extract_text(Grado=["", "I", "2", "III", "II"], state=status)
    policies, extract = read(write(tmp_path, text), allow_rejects=True)
    assert policies["state"].to_list() == ["active", "grade1", "grade2", "dead"]
    assert extract.rejects["line"].to_list() == [6]


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("premuim", "premium"),
        ("anuity", "annuity"),
        ("Prima mensual", "premium"),
        ("claim_dat", "claim_date"),
        ("Fin del pago de las primas", "premium_end_date"),
        ("annuity_frequncy", "annuity_frequency"),
    ],
)
def test_a_misspelt_column_is_not_passed_over_as_the_users_own(tmp_path, header, meant):
    path = write(tmp_path, extract_text(**{header: ["12"]}))
    (fault,) = faults_of(read, path)
    assert f"looks like {meant}," in fault.problem
    assert "12" in read(path, {"keep": [header]})[0].row(0)


def test_the_users_own_columns_stay_text(tmp_path):
    own = {"channel": ["=1+1"], "line": ["007"], "Región": ["1.200"], "synthetic": ["yes"]}
    policies, _ = read(write(tmp_path, extract_text(**own)))
    assert policies.select(*own).to_dict(as_series=False) == own


def test_each_state_may_have_its_own_annuity(tmp_path):
    text = extract_text(**{"Renta grado II": ["10"], "annuity_grade3": ["20"]})
    policies, _ = read(write(tmp_path, text))
    assert policies.select("annuity_grade2", "annuity_grade3").row(0) == (10, 20)


def test_two_columns_for_one_amount_are_refused(tmp_path):
    (fault,) = faults_of(read, write(tmp_path, extract_text(premium=["1"], Prima=["2"])))
    assert fault.column == "premium"


def test_a_mapping_settles_columns_codes_units_and_constants(tmp_path):
    text = "K|S|N|E|ST|C|X\n7|6|19500615|20100320|10|10050|A\n8|1|19500615|20100320|10|1|B\n"
    mapping = {
        "columns": {"policy_id": 1, "sex": "S", "birth_date": "N", "issue_date": "E"}
        | {"state": "ST", "premium": "C"},
        "codes": {"sex": {"1": "male", "6": "female"}, "state": {"10": "active"}},
        "units": {"premium": "monthly"},
        "constants": {"product": "renta", "technical_rate": 0.025},
        "filters": {"X": "a"},
        "ignore": ["X"],
    }
    policies, extract = read(write(tmp_path, text), mapping)
    dates = (date(1950, 6, 15), date(2010, 3, 20))
    assert policies.rows() == [("7", "renta", "female", *dates, "active", 120600, 0.025)]
    assert extract.mapping == mapping
    assert extract.controls.not_data == 1


def test_the_dash_of_an_accounting_format_is_a_blank_amount(column):
    assert column("premium", ["1.200,00 €", "-   €"]) == [1200, None]


def test_a_key_for_rates_is_not_passed_over_in_a_policy_mapping(column):
    assert faults_of(column, "premium", ["1"], mapping={"sex": "male"})[0].key == "sex"
