"""Versions of bases: the derived rates, the other assumptions, and where they came from."""

from collections.abc import Mapping
from typing import Any

import polars as pl
import sqlalchemy as sa

from valuation.errors import InputError
from valuation.model.adjustment import Adjustment, Parent
from valuation.model.basis import AgeRule, Basis, Expenses, Lapse, Provenance, Repair, Source, Time
from valuation.model.curve import Curve
from valuation.model.states import StateSpace
from valuation.store.bulk import numbered, read_frame, write_frame
from valuation.store.connection import Database
from valuation.store.log import Action
from valuation.store.rates import axes_of, blocks_of, read_transitions, write_transitions
from valuation.store.schema import bases, basis_inputs, basis_lapses, basis_spots
from valuation.store.versions import Saved, Shelf, Version, digest_of

SHELF = Shelf("basis", bases, Action.BASIS_LOADED)
INPUT_TYPES = {"text": pl.String, "integer": pl.Int64, "number": pl.Float64}
# A digest has always held these expenses. It holds any other key only where a basis uses it, so
# that a basis stored before there was such a key is still the same version.
_ALWAYS_DIGESTED = {"per_policy", "premium_share", "annuity_share", "inflation"}


def save_basis(database: Database, basis: Basis, source: str | None = None) -> Saved:
    """Store a version. `source` goes to the log.

    Content is what a valuation uses, the years that each source was observed in, and any parents
    and adjustments. It is not the names of files, nor how their rows were laid out.
    """
    if basis.phases:
        raise InputError.of(
            "a basis whose rates change with the projection year cannot be stored",
            "Store the basis without its phases, and apply them as a scenario",
        )
    header = {
        "name": basis.name,
        "time": basis.time.value,
        "age_rule": basis.age_rule.value,
        "limiting_age": basis.limiting_age,
        "states": basis.states.names,
        "axes": axes_of(basis.transitions),
        "expenses": basis.expenses.model_dump(include=_ALWAYS_DIGESTED)
        | basis.expenses.model_dump(exclude_defaults=True),
        **basis.lapse.model_dump(include={"paid_up_share"}, exclude_defaults=True),
        **({"causes": basis.causes} if basis.causes else {}),
    }
    observed = [
        (found.role, found.first_observed, found.last_observed)
        for found in basis.provenance.sources
        if found.first_observed or found.last_observed
    ]
    digest = digest_of(
        [
            header,
            basis.curve.content,
            basis.lapse.rates,
            sorted(map(str, observed)),
            *(one.model_dump(exclude={"file"}) for one in basis.provenance.parents),
            *(one.as_written() for one in basis.provenance.adjustments),
        ],
        *(block.rates.tobytes() for block in blocks_of(basis.transitions)),
    )

    def write_rows(connection: sa.Connection, basis_id: int) -> None:
        spots = pl.DataFrame({"maturity": basis.curve.maturities, "spot": basis.curve.spots})
        lapses = pl.DataFrame({"rate": basis.lapse.rates}).with_row_index("policy_year", 1)
        write_frame(connection, basis_spots, spots, basis_id=basis_id)
        write_frame(connection, basis_lapses, lapses, basis_id=basis_id)
        write_transitions(connection, basis_id, basis.transitions)
        _write_inputs(connection, basis_id, basis.provenance.inputs)

    terms = basis.curve.model_dump(mode="json", include={"basic", "tail"}, exclude_none=True)
    described = header | {"provenance": _described(basis.provenance), "curve_terms": terms}
    return SHELF.save(database, described, digest, write_rows, source)


def find_basis(database: Database, name: str, version: int | None = None) -> Version:
    """The current version of a basis, or the one given."""
    return SHELF.find(database, name, version)


def load_basis(database: Database, name: str, version: int | None = None) -> Basis:
    """A basis by name: its current version, or the one given."""
    return load_basis_by_id(database, find_basis(database, name, version).id)


def load_basis_by_id(database: Database, basis_id: int, inputs: bool = True) -> Basis:
    """The version with this id. Without `inputs`, its provenance leaves out the raw tables."""
    with database.reading() as connection:
        row = connection.execute(sa.select(bases).where(bases.c.id == basis_id)).one()
        lapses = _rows_of(connection, basis_lapses, basis_id)
        states = StateSpace(tuple(row.states))
        share = {} if row.paid_up_share is None else {"paid_up_share": row.paid_up_share}
        return Basis(
            name=row.name,
            transitions=read_transitions(connection, basis_id, states, row.axes),
            curve=_curve(connection, basis_id),
            time=Time(row.time),
            age_rule=AgeRule(row.age_rule),
            lapse=Lapse(rates=tuple(lapses["rate"]), **share),
            expenses=Expenses.model_validate(row.expenses),
            provenance=_provenance(
                row.provenance,
                _read_inputs(connection, basis_id, row.provenance["inputs"]) if inputs else {},
            ),
            causes=row.causes or {},
        )


def load_curve(database: Database, basis_id: int) -> Curve:
    """A version's interest, without reading its transitions."""
    with database.reading() as connection:
        return _curve(connection, basis_id)


def _curve(connection: sa.Connection, basis_id: int) -> Curve:
    spots = _rows_of(connection, basis_spots, basis_id)
    terms = connection.scalar(sa.select(bases.c.curve_terms).where(bases.c.id == basis_id))
    return Curve(maturities=tuple(spots["maturity"]), spots=tuple(spots["spot"]), **terms or {})


def _rows_of(connection: sa.Connection, table: sa.Table, basis_id: int) -> pl.DataFrame:
    query = sa.select(table).where(table.c.basis_id == basis_id).order_by(*table.primary_key)
    return read_frame(connection, query)


def load_provenance(database: Database, basis_id: int) -> Provenance:
    """A version's settings, sources, repairs and warnings, without reading any table of it."""
    query = sa.select(bases.c.provenance).where(bases.c.id == basis_id)
    with database.reading() as connection:
        return _provenance(connection.execute(query).scalar_one(), {})


def load_expenses(database: Database, basis_id: int) -> Expenses:
    """A version's expenses, without reading its rates."""
    query = sa.select(bases.c.expenses).where(bases.c.id == basis_id)
    with database.reading() as connection:
        return Expenses.model_validate(connection.execute(query).scalar_one())


def has_duration_bands(database: Database, basis_id: int) -> bool:
    """Whether a version has rates by claim duration, without reading any table of it."""
    query = sa.select(bases.c.axes).where(bases.c.id == basis_id)
    with database.reading() as connection:
        return len(connection.execute(query).scalar_one()["durations"]) > 1


def list_bases(database: Database) -> pl.DataFrame:
    """Every version of every basis."""
    with database.reading() as connection:
        listed = read_frame(
            connection, SHELF.listing(bases.c.time, bases.c.limiting_age, bases.c.states)
        )
    return listed.with_columns(pl.col("states").str.json_decode(pl.List(pl.String)).list.join(", "))


def basis_names(database: Database) -> list[str]:
    """The names of the stored bases."""
    return SHELF.names(database)


def newest_states(database: Database) -> StateSpace | None:
    """The states of the basis that was loaded last, if there is one."""
    with database.reading() as connection:
        names = connection.scalar(SHELF.last_loaded_first().with_only_columns(bases.c.states))
    return None if names is None else StateSpace(tuple(names))


def known_states(database: Database) -> list[str]:
    """The states of every stored basis."""
    with database.reading() as connection:
        spaces = connection.scalars(sa.select(bases.c.states).order_by(bases.c.id))
        return list(dict.fromkeys(state for space in spaces for state in space))


def _described(provenance: Provenance) -> dict[str, object]:
    return {
        "settings": provenance.settings,
        "sources": [source.model_dump(mode="json") for source in provenance.sources],
        "repairs": [repair.model_dump(mode="json") for repair in provenance.repairs],
        "warnings": provenance.warnings,
        "parents": [parent.model_dump(mode="json") for parent in provenance.parents],
        "adjustments": [adjustment.as_written() for adjustment in provenance.adjustments],
        "inputs": {
            role: {name: _input_type(kind) for name, kind in frame.schema.items()}
            for role, frame in provenance.inputs.items()
        },
    }


def _provenance(described: dict[str, Any], inputs: dict[str, pl.DataFrame]) -> Provenance:
    return Provenance(
        settings=described["settings"],
        inputs=inputs,
        sources=tuple(map(Source.model_validate, described["sources"])),
        repairs=tuple(map(Repair.model_validate, described["repairs"])),
        warnings=tuple(described["warnings"]),
        parents=tuple(map(Parent.model_validate, described.get("parents", ()))),
        adjustments=tuple(map(Adjustment.model_validate, described.get("adjustments", ()))),
    )


def _input_type(kind: pl.DataType) -> str:
    if kind.is_integer():
        return "integer"
    return "number" if kind.is_numeric() else "text"


def _write_inputs(
    connection: sa.Connection, basis_id: int, inputs: Mapping[str, pl.DataFrame]
) -> None:
    for role, frame in inputs.items():
        for column in frame.iter_columns():
            if column.dtype.is_numeric():
                cells = column.cast(pl.Float64).fill_nan(None).alias("number_value")
            else:
                cells = column.cast(pl.String).alias("text_value")
            rows = numbered(cells.to_frame()).with_columns(
                role=pl.lit(role), column_name=pl.lit(column.name)
            )
            write_frame(connection, basis_inputs, rows, basis_id=basis_id)


def _read_inputs(
    connection: sa.Connection, basis_id: int, types: Mapping[str, Mapping[str, str]]
) -> dict[str, pl.DataFrame]:
    query = sa.select(basis_inputs).where(basis_inputs.c.basis_id == basis_id)
    cells = read_frame(connection, query).sort("row_number")

    def column(role: str, name: str, kind: str) -> pl.Series:
        values = cells.filter(role=role, column_name=name)
        stored = values["text_value" if kind == "text" else "number_value"]
        return stored.cast(INPUT_TYPES[kind]).alias(name)

    return {
        role: pl.DataFrame([column(role, name, kind) for name, kind in columns.items()])
        for role, columns in types.items()
    }
