"""Finds the tables that a basis inherits: in a parent's folder, or among a stored one's numbers."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from valuation.errors import InputError
from valuation.intake.basis.inherited_keys import AFTER_READING, Keys, with_files
from valuation.intake.basis.sections import FileSection
from valuation.intake.basis.trail import Reader, Trail
from valuation.model.basis import Provenance

#: An inherited file is named by its basis's folder, this, and its own name. No path holds a NUL.
#: The files of a stored basis have no folder, and this alone names the numbers that it kept.
_IN = "\0/"
_OF_RATES = ("mortality", "prevalence", "intensities", "probabilities")


def anchored(keys: Keys, folder: Path | None) -> Keys:
    """Keys whose files are those of `folder`, or of a stored basis, wherever they are used."""
    place = "" if folder is None else str(folder.resolve())
    return with_files(keys, lambda name: name if _IN in name else f"{place}{_IN}{name}")


def as_written(keys: Keys) -> Keys:
    """The keys, with each file under the name that its own basis gave it."""
    return with_files(keys, lambda name: name.rpartition(_IN)[2])


def on_kept_tables(keys: Keys, stored: Provenance) -> Keys:
    """Each section that would read a stored basis's file as before names the kept numbers."""
    before, kept = anchored(dict(stored.settings), None), {}
    for role in _OF_RATES:
        if role in keys and before.get(role) != stored.settings.get(role):
            later = {key: value for key, value in keys[role].items() if key in AFTER_READING[role]}
            if before[role] | later == keys[role]:
                kept[role] = later | {"table": _IN}
    return keys | kept


@dataclass
class ChildTrail(Trail):
    """A trail that also reads `anchored` files, and what the `stored` ancestor kept."""

    stored: Provenance = field(default_factory=Provenance)

    def path(self, name: str) -> Path:
        """Never a file of a stored basis: one of that name may now hold other numbers."""
        folder, inherited, own = name.rpartition(_IN)
        if not inherited:
            return super().path(name)
        if folder:
            return Trail(Path(folder)).path(own)
        raise InputError.of(
            "a stored basis keeps a table's numbers, so the table cannot be read another way",
            "Name the file again in this section, or extend the basis's own file",
            value=own,
        )

    def read(self, role: str, name: str, section: FileSection, reader: Reader) -> pl.DataFrame:
        """The kept numbers of a role, with their audit trail; or else a table, as usual."""
        stored, raw = self.stored, f"{role}.raw"
        if name == _IN:
            self.inputs |= {key: rows for key, rows in stored.inputs.items() if is_of(key, role)}
            self.sources += [one for one in stored.sources if is_of(one.role, role)]
            self.warnings += [line for line in stored.warnings if line.startswith(f"{role}: ")]
            return stored.inputs[role]
        if name.startswith(_IN) and is_of(role, "dependent_mortality") and raw in stored.inputs:
            self.sources += [one for one in stored.sources if one.role == role and not one.method]
            return stored.inputs[raw]
        return super().read(role, name, section, reader)


def is_of(role: str, *sections: str) -> bool:
    """Whether a role, such as `mortality.male`, belongs to one of the sections."""
    return role.partition(".")[0] in sections
