import json
import pickle
import tomllib
from importlib.resources import files

from valuation.model.coded_warning import OTHER, coded, recognised, styles_of, wordings


def example(key):
    styles = styles_of(wordings()[key][0])
    fields = {name: 1234 if style else f"a_{name}" for name, style in styles.items()}
    return coded(key, **fields | {"warning": coded("rejected-rows", count=2)})


def test_a_warning_is_a_string_with_a_code_a_count_and_an_amount():
    warning = coded("change-of-method.opening", amount=-1234.567)
    assert (warning.code, warning.cases, warning.amount) == ("change-of-method", 1, -1234.57)
    assert "changes it by -1,234.57" in warning
    assert json.loads(json.dumps(warning)) == warning
    assert warning.count("method") == 1
    assert pickle.loads(pickle.dumps(warning)).amount == -1234.57


def test_every_warning_that_was_stored_as_text_gets_its_code_back():
    for key in wordings():
        made = example(key)
        read = recognised(str(made))
        assert (read.key, read.fields) == (key, made.fields)
        if made.inner is None:
            headed = recognised(f"Basis es-2026: {made}")
            assert (headed.code, headed.cases, headed.amount) == (
                made.code,
                made.cases,
                made.amount,
            )


def test_each_code_is_worded_once_and_has_the_same_fields_in_spanish():
    texts = [file.read_text("utf-8") for file in files("valuation.model").glob("data/warnings/*")]
    assert sum(len(tomllib.loads(text)) for text in texts) == len(wordings())
    for key, (english, spanish) in wordings().items():
        assert styles_of(english) == styles_of(spanish), key


def test_a_warning_stays_the_same_one_while_its_figures_change():
    def topic(product, count):
        return coded("never-matures", product=product, count=count).topic

    assert topic("renta", 3) == topic("renta", 4000) != topic("capital", 3)
    first, second = (recognised(f"Something about {count} rows") for count in (3, "1,200"))
    assert (first.code, first.topic) == (OTHER, second.topic)
