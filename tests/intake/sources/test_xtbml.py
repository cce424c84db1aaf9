from tests.intake.extracts import faults_of, write
from valuation.intake.rates.mortality import read_mortality

XTBML = """<?xml version="1.0" encoding="utf-8"?>{prolog}<XTbML>
<ContentClassification><ContentType>{content}</ContentType><TableName>{name}</TableName>
</ContentClassification><Table><MetaData><ScalingFactor>0</ScalingFactor>
<AxisDef><AxisName>Age</AxisName></AxisDef></MetaData>
<Values><Axis><Y t="60">0.01</Y><Y t="61">0.02</Y></Axis></Values></Table></XTbML>"""


def test_an_xtbml_table_loads_and_a_projection_scale_is_not_taken_for_one(tmp_path):
    table = write(tmp_path, XTBML.format(prolog="", content="Annuitant Mortality", name="T"))
    assert read_mortality(table).frame["age", "qx"].rows() == [(60, 0.01), (61, 0.02)]
    scale = write(tmp_path, XTBML.format(prolog="", content="Projection Scale", name="T"))
    assert "Projection Scale" in faults_of(read_mortality, scale)[0].problem


def test_xml_entities_are_not_expanded(tmp_path):
    prolog = '<!DOCTYPE XTbML [<!ENTITY name "T">]>'
    path = write(tmp_path, XTBML.format(prolog=prolog, content="Mortality", name="&name;"))
    assert "entities" in faults_of(read_mortality, path)[0].problem
