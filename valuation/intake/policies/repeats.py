"""Rows that share a policy number: the covers of one life, or else duplicates or contradictions."""

from collections.abc import Mapping

import polars as pl

from valuation.intake.cells.conversion import FAULT_SCHEMA, Converter
from valuation.intake.policies.spool import Spool
from valuation.intake.sources.grid import LINE
from valuation.model.covers import COVER, LIFE, repeated_hashes, suspects

_ID, _LINE = pl.col("policy_id"), pl.col(LINE)


def repeat_faults(batches: Spool, convert: Converter, headings: Mapping[str, str]) -> pl.DataFrame:
    """The faults of all the rows to be rejected for what another row of their policy says."""
    repeated = repeated_hashes(batches.select("policy_id"))
    found = [] if repeated.is_empty() else (suspects(cells, repeated) for cells in batches)
    typed = [_typed(cells, convert) for cells in found if cells.height]
    if not typed:
        return FAULT_SCHEMA.to_frame()
    rows = pl.concat(typed)
    covers = rows.filter(pl.col("product").n_unique().over(_ID) > 1)
    contradictions = (_contradictions(covers, name, headings[name]) for name in LIFE)
    return pl.concat([_duplicates(rows, headings["policy_id"]), *contradictions])


def _typed(cells: pl.DataFrame, convert: Converter) -> pl.DataFrame:
    """Rows as they are read, since two spellings may be one product or one date."""
    content = cells.select(pl.struct(pl.exclude(LINE)).hash()).to_series()
    product = pl.col("product").fill_null(cells["product"])
    return convert(cells)[0].select(LINE, product, *LIFE, cells["policy_id"], content=content)


def _duplicates(rows: pl.DataFrame, heading: str) -> pl.DataFrame:
    """Of rows that are the same throughout, the first stands.

    Rows that differ are all rejected, since nothing says which is right.
    """
    first, last = _LINE.min().over(COVER), _LINE.max().over(COVER)
    differ = pl.col("content").min().over(COVER) != pl.col("content").max().over(COVER)
    other = pl.when(first == _LINE).then(last).otherwise(first)
    return (
        rows.with_columns(other=other)
        .filter(differ | (first != _LINE))
        .select(
            LINE,
            column=pl.lit(heading),
            value=_ID,
            problem=pl.format("this identifier is a duplicate of the one on line {}", "other"),
            remedy=pl.lit(
                "Keep one row for each policy and product; if the source has no identifiers, "
                "set `number_rows`"
            ),
        )
    )


def _contradictions(covers: pl.DataFrame, name: str, heading: str) -> pl.DataFrame:
    """Each cover of a policy whose rows differ in one fact of the life, with a row that differs."""
    given = covers.select(LINE, _ID, value=pl.col(name).cast(pl.String)).drop_nulls()
    at_odds = given.filter(pl.col("value").n_unique().over(_ID) > 1)
    versions = at_odds.unique(["policy_id", "value"], keep="first", maintain_order=True)
    return (
        at_odds.join(versions.group_by(_ID).head(2), on="policy_id", suffix="_other")
        .filter(pl.col("value") != pl.col("value_other"))
        .sort(LINE, f"{LINE}_other")
        .unique(LINE, keep="first", maintain_order=True)
        .select(
            LINE,
            column=pl.lit(heading),
            value="value",
            problem=pl.format(
                f"the covers of a policy are on one life, but line {{}} gives its {name} as {{}}",
                f"{LINE}_other",
                "value_other",
            ),
            remedy=pl.lit("Correct one of the rows, or give each life its own policy number"),
        )
    )
