"""`valuation duration`: the sensitivity of a run's reserve to interest."""

from typing import Annotated

import typer

from valuation.cli.flow_options import ClusterOption, WorkersOption
from valuation.cli.options import DatabaseOption, Format, FormatOption, RunOption
from valuation.errors import InputError


def duration(
    run: RunOption,
    key_rates: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Maturities in years. Default: 1,2,3,5,7,10,15,20,30,40,50."
        ),
    ] = None,
    form: FormatOption = Format.TABLE,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    db: DatabaseOption = None,
) -> None:
    """Give the duration, convexity and key-rate sensitivities of a run's reserve.

    They are stored beside the run, in bi_durations and bi_key_rates. The duration is the modified
    one, and dv01 is the rise in the reserve for a fall of one basis point.
    """
    import polars as pl

    from valuation.analysis.stress.duration import KEY_RATES
    from valuation.api.analyses import run_duration
    from valuation.api.databases import open_database
    from valuation.cli.output import at_work, print_frame, print_record

    maturities = KEY_RATES if key_rates is None else _maturities(key_rates)
    with open_database(db) as database, at_work("Projecting"):
        found = run_duration(database, run, key_rates=maturities, workers=workers, cluster=cluster)
    if form is Format.JSON:
        lists = {
            "products": found.products.to_dicts(),
            "key_rates": found.total_key_rates.to_dicts(),
        }
        print_record({"run_id": run, **found.total, **lists}, form)
    elif form is Format.CSV:
        wide = found.key_rates.with_columns(
            pl.format("dv01_{}", pl.col("maturity").cast(pl.String).str.strip_suffix(".0")).alias(
                "maturity"
            )
        )
        print_frame(
            found.products.join(
                wide.pivot("maturity", index="product", values="dv01"),
                on="product",
                maintain_order="left",
            ),
            form,
        )
    else:
        total = pl.DataFrame([{"product": "total", **found.total}], found.products.schema)
        title = f"Sensitivity to interest of run {run}. dv01 is for a fall of one basis point."
        print_frame(pl.concat([found.products, total]), form, title)
        print_frame(found.total_key_rates, form, "By key rate. For each product, use bi_key_rates.")


def _maturities(text: str) -> list[float]:
    try:
        return [float(maturity.lower().strip().removesuffix("y")) for maturity in text.split(",")]
    except ValueError:
        remedy = "Write years with commas between them: 1,5,10,30"
        raise InputError.of(
            "these are not maturities", remedy, key="--key-rates", value=text
        ) from None
