import pytest

from tests.intake.extracts import faults_of, write
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.rates.tables import read_lapses, read_prevalence
from valuation.intake.spec.mapping import SourceMapping

ULTIMATE = ("Ultimate", ["Age"], '<Axis><Y t="60">0.01</Y><Y t="61">0.02</Y></Axis>')
SELECT = (
    "Select",
    ["Age", "Duration"],
    '<Axis t="60"><Axis><Y t="1">0.001</Y><Y t="2">0.002</Y></Axis></Axis>',
)
EXPORT = """Table Name:,"Synthetic, ANB"
Table Identity:,1
Content Type:,{}

Table # ,1
Table Description:,Select
"Row, Column (if applicable)->AxisName:",Age,Duration

Row\\Column,1,2
60,0.001,0.002

Table # ,2
Table Description:,Ultimate
Scaling Factor:,0
"Row, Column (if applicable)->AxisName:",Age

Row\\Column,1
60,0.01,
61,0.02,
"""


def xtbml(content, *tables, name="T", prolog=""):
    parts = (
        f"<Table><MetaData><ScalingFactor>0</ScalingFactor><TableDescription>{description}"
        "</TableDescription>"
        + "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
        + f"</MetaData><Values>{values}</Values></Table>"
        for description, axes, values in tables or [ULTIMATE]
    )
    return (
        f'<?xml version="1.0" encoding="utf-8"?>{prolog}<XTbML><ContentClassification>'
        f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
        f"</ContentClassification>{''.join(parts)}</XTbML>"
    )


@pytest.mark.parametrize("name", ["T", "Standard Death Rates", "Life Experience Table"])
def test_declared_mortality_is_probabilities(tmp_path, name):
    table = read_mortality(write(tmp_path, xtbml("Annuitant Mortality", name=name)))
    assert (table.frame["age", "qx"].rows(), table.warnings) == ([(60, 0.01), (61, 0.02)], ())


@pytest.mark.parametrize(
    ("reader", "content"),
    [
        (read_mortality, "Projection Scale"),
        (read_mortality, "Claim Incidence"),
        (read_mortality, "Selection Factors"),
        (read_lapses, "Claim Termination"),
        (read_prevalence, "Population Mortality"),
    ],
)
def test_other_declared_content_is_refused_by_name(tmp_path, reader, content):
    for text in (xtbml(content), EXPORT.format(content)):
        assert content in faults_of(reader, write(tmp_path, text))[0].problem


def test_a_table_filed_as_mortality_is_refused_if_its_name_says_otherwise(tmp_path):
    path = write(tmp_path, xtbml("Annuitant Mortality", name="Remarriage Table"))
    assert "other than death" in faults_of(read_mortality, path)[0].problem


@pytest.mark.parametrize("keys", [{}, {"sheet": 1}, {"sheet": 1, "filters": {"Duration": 1}}])
def test_a_select_table_leads_only_to_its_ultimate_rates(tmp_path, keys):
    for text in (xtbml("CSO / CET", SELECT, ULTIMATE), EXPORT.format("CSO / CET")):
        path = write(tmp_path, text)
        (fault,) = faults_of(read_mortality, path, SourceMapping(**keys))
        assert "select" in fault.problem
        assert fault.remedy.endswith("with sheet = 2 for 'Ultimate'")
        assert read_mortality(path, SourceMapping(sheet=2)).frame["qx"].to_list() == [0.01, 0.02]


def test_xml_entities_are_not_expanded(tmp_path):
    text = xtbml("Mortality", name="&name;", prolog='<!DOCTYPE XTbML [<!ENTITY name "T">]>')
    assert "entities" in faults_of(read_mortality, write(tmp_path, text))[0].problem
