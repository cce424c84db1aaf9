"""Immutable versions of an input. The one that was loaded last is current."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from valuation.errors import InputError, suggest
from valuation.store.bulk import Query
from valuation.store.connection import Database, inserted_id, take_turn
from valuation.store.log import Action, current_user, now, record
from valuation.store.schema import events


@dataclass(frozen=True)
class Version:
    """One stored version of a basis, a product or a snapshot."""

    id: int
    name: str
    version: int

    def __str__(self) -> str:
        return f"{self.name} version {self.version}"


@dataclass(frozen=True)
class Saved(Version):
    """The outcome of a load. Content that was stored before is not new, but is current again."""

    is_new: bool


@dataclass(frozen=True)
class Shelf:
    """The versions of one kind of input. `identity` names the columns that versions count in."""

    noun: str
    table: sa.Table
    loaded: Action
    identity: tuple[str, ...] = ("name",)

    def save(
        self,
        database: Database,
        header: Mapping[str, object],
        digest: str,
        write_rows: Callable[[sa.Connection, int], None],
        source: str | None = None,
    ) -> Saved:
        """Store `header` and the rows under it, unless a version has this `digest`."""
        table = self.table
        name = " ".join(str(header[column]) for column in self.identity)
        namesakes = [table.c[column] == header[column] for column in self.identity]
        with database.writing() as connection:
            take_turn(connection, table.name)
            stored = connection.execute(
                sa.select(table.c.id, table.c.version, table.c.digest).where(*namesakes)
            ).all()
            if same := next((row for row in stored if row.digest == digest), None):
                saved = Saved(same.id, name, same.version, is_new=False)
            else:
                version = len(stored) + 1
                stamp = {"digest": digest, "loaded_at": now(), "loaded_by": current_user()}
                insert = table.insert().values(version=version, **header, **stamp)
                new_id = inserted_id(connection, insert)
                write_rows(connection, new_id)
                saved = Saved(new_id, name, version, is_new=True)
            # This line seals the version: the triggers let no row be added to it afterwards.
            record(connection, self.loaded, name, saved.id, version=saved.version, detail=source)
        return saved

    def last_loaded_first(self) -> Query:
        """Every version, from the one that was loaded last."""
        return sa.select(self.table).order_by(self._last_load(self.table).desc())

    def find(self, database: Database, name: str, version: int | None = None) -> Version:
        """The current version of `name`, or the one given, which may be written `name@2`."""
        table = self.table
        query = self.last_loaded_first().with_only_columns(
            table.c.id, table.c.name, table.c.version
        )
        with database.reading() as connection:
            stored = [Version(*row) for row in connection.execute(query)]
        names = sorted({found.name for found in stored})
        stem, _, suffix = name.rpartition("@")
        if name not in names and stem and suffix.isdecimal():
            name, version = stem, int(suffix)
        if name not in names:
            load = f"`valuation {self.noun} load FILE`"
            raise InputError.of(
                f"{database.location} has no such {self.noun}",
                f"{suggest(name, names)}; or use {load}" if names else f"Load it with {load}",
                value=name,
            )
        namesakes = [found for found in stored if found.name == name]
        for found in namesakes:
            if version in (None, found.version):
                return found
        raise InputError.of(
            f"the {self.noun} {name} has no version {version}",
            f"Use a version from 1 to {len(namesakes)}",
        )

    def names(self, database: Database) -> list[str]:
        """The names that have a version."""
        with database.reading() as connection:
            return sorted(connection.scalars(sa.select(self.table.c.name).distinct()))

    def listing(self, *columns: sa.ColumnElement[Any]) -> Query:
        """Every version, with whether it is current and who loaded it first."""
        table, other = self.table, self.table.alias()
        identity = [table.c[column] for column in self.identity]
        superseded = sa.exists().where(
            *(other.c[column.name] == column for column in identity),
            self._last_load(other) > self._last_load(table),
        )
        return sa.select(
            table.c.id,
            *identity,
            table.c.version,
            (~superseded).label("current"),
            *columns,
            table.c.loaded_at,
            table.c.loaded_by,
        ).order_by(*identity, table.c.version)

    def _last_load(self, table: sa.FromClause) -> sa.ScalarSelect[Any]:
        return (
            sa.select(sa.func.max(events.c.id))
            .where(events.c.action == self.loaded.value, events.c.subject_id == table.c.id)
            .correlate(table)
            .scalar_subquery()
        )


def digest_of(description: object, *data: bytes) -> str:
    """SHA-256 of something that JSON can hold, whatever the order of its keys, and of `data`."""
    digest = hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode())
    for part in data:
        digest.update(part)
    return digest.hexdigest()
