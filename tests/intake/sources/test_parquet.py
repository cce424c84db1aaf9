from decimal import Decimal

import polars as pl

from tests.intake.extracts import HEADER, TYPED, policy_rows, read


def test_parquet_keeps_its_types(tmp_path):
    frame = pl.DataFrame(policy_rows(Decimal("1.234"))[1:], schema=HEADER, orient="row")
    frame.cast({"birth_date": pl.Datetime, "sex": pl.Categorical}).write_parquet(tmp_path / "p[1]")
    assert read(tmp_path / "p[1]")[0].rows() == [("1", *TYPED, 1.234)]
