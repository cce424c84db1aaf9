"""Reads the rules of a provision, and the file of pending claims that they name."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from valuation.errors import InputError
from valuation.intake.basis.sections import short_for
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.policies.pending import read_pending
from valuation.intake.settings.close_file import Pattern, filled
from valuation.intake.settings.products import Tell
from valuation.intake.spec.mapping import SourceMapping
from valuation.intake.text.toml_file import TomlFile, validate
from valuation.model.provision import Pending, PendingClaim, ProvisionRules


class _PendingFile(SourceMapping):
    """A `file`, and the keys of a mapping that say how to read it."""

    file: Pattern


class _RulesFile(ProvisionRules):
    pending: Annotated[_PendingFile, short_for("file")] | None = None  # type: ignore[assignment]


def read_rules(path: Path, date: datetime.date, tell: Tell | None = None) -> ProvisionRules:
    """The rules in a TOML file. `tell` hears how the pending claims of `date` were read."""
    if path.is_file() and not path.stat().st_size:
        if tell is not None:
            tell([f"{path.name} is empty, so the floor is its only rule"])
        return ProvisionRules()
    file = TomlFile.read(path)
    try:
        return build_rules(file.data, Trail(file.path.parent), date, tell)
    except InputError as error:
        raise file.place(error) from None


def build_rules(
    keys: Mapping[str, Any], trail: Trail, date: datetime.date, tell: Tell | None = None
) -> ProvisionRules:
    """The rules that `keys` describe. `trail` finds the file that they name."""
    given, pending = validate(_RulesFile, keys), None
    if given.pending is not None:
        with under_key("pending.file"):
            path = trail.path(filled(given.pending.file, date))
        table = read_pending(path, given.pending)
        claims = tuple(PendingClaim(**row) for row in table.frame.iter_rows(named=True))
        pending = Pending(file=path.name, claims=claims)
        if tell is not None:
            tell(f"{path.name}: {decision}" for decision in table.decisions)
    return ProvisionRules(**dict(given) | {"pending": pending})
