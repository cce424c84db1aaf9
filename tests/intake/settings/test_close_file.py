from datetime import date

import pytest

from tests.small_close import SCHEDULE, write_close
from valuation.errors import InputError
from valuation.intake.settings.close_file import filled, read_close

DATE = date(2026, 6, 30)
SECOND = '[[valuation]]\nbasis = "basis.toml"\n'


def test_a_pattern_writes_the_date_in_any_form():
    pattern = "{year}Q{quarter}/{month}{day}-{date}-{date:%d%m%y}"
    assert filled(pattern, DATE) == "2026Q2/0630-2026-06-30-300626"


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"top": 'portfolo = "x"'}, "line 2, key portfolo: there is no such key. Did you mean"),
        ({"source": 'file = "latest.csv"'}, "the same for different periods"),
        ({"source": 'file = "{year}.csv"'}, "the same for different periods"),
        ({"source": 'file = "{dat}.csv"'}, "Did you mean 'date'"),
        ({"source": 'query = "select {date}"'}, "a query with one of url and url_variable"),
        ({"schedule": 'every = "month"\ntimezone = "Madrid"'}, "such as Europe/Madrid"),
        ({"schedule": SCHEDULE.replace("5", "40")}, "schedule.delay_days"),
        ({"schedule": SCHEDULE.replace("quarter", "week")}, "'month' or 'quarter'"),
        ({"valuation": 'curve = "curve.csv"'}, "the same for different periods"),
        ({"valuation": 'report = "report.html"'}, "would overwrite another"),
        ({"valuation": 'report = "{date}.pdf"'}, ".html or .xlsx"),
        ({"valuation": SECOND}, "the same purpose"),
    ],
)
def test_a_mistake_is_refused_when_the_file_is_read(tmp_path, keys, told):
    with pytest.raises(InputError, match=r"close\.toml, line") as refused:
        read_close(write_close(tmp_path, **keys))
    assert told in str(refused.value)


@pytest.mark.parametrize("key", ["url", "url_variable"])
def test_a_password_in_the_file_is_refused_and_not_repeated(tmp_path, key):
    source = f'query = "select {{date}}"\n{key} = "postgresql://ana:hunter2@127.0.0.1/policies"'
    with pytest.raises(InputError, match="environment variable") as refused:
        read_close(write_close(tmp_path, source=source))
    assert "hunter2" not in str(refused.value)


def test_a_wildcard_must_find_exactly_one_extract(tmp_path):
    folder = tmp_path / "closes [2026]"
    folder.mkdir()
    close = read_close(write_close(folder, source='file = "{date:%Y%m}_*.csv"'))
    (folder / "202606_0701.csv").touch()
    assert close.policy_source(DATE) == folder / "202606_0701.csv"
    (folder / "202606_0702.csv").touch()
    with pytest.raises(InputError, match=r"202606_0701\.csv, 202606_0702\.csv"):
        close.policy_source(DATE)
