"""Random tables, written out in each spelling, read back as they were."""

import csv
import io
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.intake.extracts import read, write
from valuation.intake.rates.mortality import read_mortality

HEADERS = [
    ["policy_id", "product", "sex", "birth_date", "issue_date", "state", "premium", "note"],
    [
        "Nº Póliza",
        "Producto",
        "Sexo",
        "Fecha de nacimiento",
        "Fecha de efecto",
        "Estado",
        "Prima anual",
        "note",
    ],
    ["NUM_POLIZA", "PRODUCTO", "SEXO", "FECHA_NACIMIENTO", "FEC_EFECTO", "GRADO", "PRIMA", "note"],
]
SEXES = [{"male": m, "female": f} for m, f in ["MF", "HM", "vm", ("Hombre", "Mujer")]]
STATES = [
    {"active": "active", "grade2": "GRADE2", "grade3": "Grade 3"},
    {"active": "Autónomo", "grade2": "Grado II", "grade3": "Gran dependencia"},
]
DATES = [
    date.isoformat,
    lambda day: f"{day:%d/%m/%Y}",
    lambda day: f"{day.month}/{day.day}/{day.year}",
    lambda day: f"{day:%d.%m.%Y} 0:00",
    lambda day: f"{day:%Y%m%d}",
    lambda day: str((day - date(1899, 12, 30)).days),
]
SPANISH = str.maketrans(",.", ".,")
AMOUNTS = [
    "{:.2f}".format,
    "€{:,.2f}".format,
    "{:.10E}".format,
    lambda amount: f"{amount:.2f}".translate(SPANISH),
    lambda amount: f"{amount:,.2f} €".translate(SPANISH),
    lambda amount: f"{amount:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
]
# The first policy of each table settles its conventions.
TELLING = ("renta", "female", date(1950, 1, 31), date(2010, 1, 1), "active", 1234.56, "x")

policies = st.tuples(
    st.just("renta"),
    st.sampled_from(["male", "female"]),
    st.dates(date(1915, 1, 1), date(1999, 12, 31)),
    st.dates(date(2000, 1, 1), date(2025, 12, 31)),
    st.sampled_from(list(STATES[0])),
    st.integers(0, 10**9).map(lambda cents: cents / 100),
    st.text("añ1 ,;|\"'", max_size=6).map(lambda text: f"<{text}>"),
)


@st.composite
def savers(draw):
    """A way of saving rows as a text file."""
    dialect = {
        "delimiter": draw(st.sampled_from(",;\t|")),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n", "\r"])),
    }
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    above = draw(st.sampled_from([[], [["Cierre de diciembre"], []]]))
    below = draw(st.sampled_from([[], [[], ["", ""]], [["Nota: cifras provisionales"]]]))

    def save(folder, rows):
        text = io.StringIO()
        csv.writer(text, **dialect).writerows([*above, *rows, *below])
        return write(folder, text.getvalue(), encoding)

    return save


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


@settings(max_examples=40)
@given(
    table=st.lists(policies, max_size=8),
    spelling=st.tuples(*map(st.sampled_from, (HEADERS, SEXES, STATES, DATES, AMOUNTS))),
    order=st.permutations(range(8)),
    save=savers(),
)
def test_policies_come_back_from_any_spelling(folder, table, spelling, order, save):
    header, sexes, states, day, amount = spelling
    both = [TELLING, ("renta", "male", *TELLING[2:])]
    expected = [(f"{number:05}", *policy) for number, policy in enumerate([*both, *table])]
    writers = [str, str.upper, sexes.get, day, day, states.get, amount, str]
    rows = [[spell(cell) for spell, cell in zip(writers, row, strict=True)] for row in expected]
    path = save(folder, [[row[place] for place in order] for row in [header, *rows]])
    assert read(path, products=["renta"])[0].rows() == expected


@settings(max_examples=30)
@given(
    millionths=st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 10**6)), max_size=8),
    unit=st.sampled_from([("", "", 6), (" (%)", "", 4), ("", " %", 4), (" por mil", "", 3)]),
    comma=st.booleans(),
    wide=st.booleans(),
    save=savers(),
)
def test_rates_come_back_exactly_from_any_unit_and_layout(
    folder, millionths, unit, comma, wide, save
):
    heading, sign, decimals = unit
    ages = list(enumerate([(1, 1), *millionths], start=60))

    def cell(count):
        return f"{count / 10**decimals:.{decimals}f}{sign}".translate(SPANISH if comma else {})

    long = [(sex, age, pair[n]) for n, sex in enumerate(["male", "female"]) for age, pair in ages]
    rows = [["Sexo", "Edad", f"qx{heading}"], *([s, f"{a} años", cell(q)] for s, a, q in long)]
    if wide:
        header = ["Edad", f"Hombres{heading}", f"Mujeres{heading}"]
        rows = [header, *([age, *map(cell, pair)] for age, pair in ages)]
    frame = read_mortality(save(folder, rows)).frame
    assert frame.drop("line").rows() == [(sex, age, count / 10**6) for sex, age, count in long]


@pytest.mark.parametrize("write_as", [pl.DataFrame.write_parquet, pl.DataFrame.write_excel])
@settings(max_examples=8)
@given(table=st.lists(policies, min_size=1, max_size=8))
def test_policies_come_back_from_typed_files(folder, write_as, table):
    expected = [(f"{number:05}", *policy) for number, policy in enumerate(table)]
    write_as(pl.DataFrame(expected, schema=HEADERS[0], orient="row"), folder / "typed.xlsx")
    assert read(folder / "typed.xlsx")[0].rows() == expected
