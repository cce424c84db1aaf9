"""Reads a basis file, any that it extends, and every table that they name, into a `Basis`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from valuation.errors import InputError
from valuation.intake.basis.assembly import assemble
from valuation.intake.basis.extension import BasisFile, Generation, extended, with_adjustments
from valuation.intake.basis.inherited_tables import anchored
from valuation.intake.basis.trail import Trail, under_key
from valuation.intake.text.toml_file import TomlFile, validate
from valuation.model.adjustment import Parent
from valuation.model.basis import Basis

FILE_SUFFIX = ".toml"

#: Finds the stored basis NAME or NAME@VERSION, and its version.
Stored = Callable[[str], tuple[Basis, int]]


@dataclass(frozen=True)
class _Descent:
    """The `files` that have been followed so far, and the `names` of their bases."""

    stored: Stored | None
    files: tuple[Path, ...] = ()
    names: tuple[object, ...] = ()


def read_basis(path: Path, stored: Stored | None = None) -> Basis:
    """The basis in a TOML file. Its `provenance.warnings` hold all that a user must be told."""
    return _of_file(Path(path), _Descent(stored)).basis


def build_basis(
    keys: Mapping[str, Any], stand_ins: Mapping[str, Path], stored: Stored | None = None
) -> Basis:
    """The basis of a file's `keys`. `stand_ins` gives the files of the names that are not paths."""
    return _of_keys(keys, Path(), stand_ins, _Descent(stored)).basis


def _of_file(path: Path, descent: _Descent) -> Generation:
    file = TomlFile.read(path)
    try:
        return _of_keys(file.data, path.parent, {}, replace(descent, files=(*descent.files, path)))
    except InputError as error:
        raise file.place(error) from None


def _of_keys(
    keys: Mapping[str, Any], folder: Path, stand_ins: Mapping[str, Path], descent: _Descent
) -> Generation:
    if "extends" not in keys:
        settings = validate(BasisFile, keys)
        basis = with_adjustments(assemble(settings, Trail(folder, stand_ins)), settings.adjustment)
        return Generation(basis, dict(basis.provenance.settings))
    reference = keys["extends"]
    descent = replace(descent, names=(*descent.names, keys.get("name")))
    with under_key("extends"):
        if not isinstance(reference, str) or not reference.strip():
            remedy = 'Write extends = "es-2026.toml", or a stored NAME or NAME@VERSION'
            raise InputError.of("it should name one basis", remedy)
        if reference.lower().endswith(FILE_SUFFIX):
            earlier, parent = _parent_file(Trail(folder).path(reference), descent)
        else:
            earlier, parent = _stored_parent(reference, descent)
    return extended(earlier, parent, keys, folder, stand_ins)


def _parent_file(path: Path, descent: _Descent) -> tuple[Generation, Parent]:
    if any(path.samefile(child) for child in descent.files):
        cycle = " extends ".join(one.name for one in (*descent.files, path))
        remedy = "Let one of them hold its own tables, or extend a stored NAME@VERSION"
        raise InputError.of(f"the bases extend each other in a cycle: {cycle}", remedy)
    earlier = _of_file(path, descent)
    parent = Parent(name=earlier.basis.name, file=path.name)
    return replace(earlier, keys=anchored(earlier.keys, path.parent)), parent


def _stored_parent(reference: str, descent: _Descent) -> tuple[Generation, Parent]:
    if descent.stored is None:
        raise InputError.of(
            "this names a stored basis, and there is no database to look in",
            f"Give the database, or name a {FILE_SUFFIX} file",
            value=reference,
        )
    basis, version = descent.stored(reference)
    parent = Parent(name=basis.name, version=version)
    line = [basis.name, *(one.name for one in basis.provenance.parents)]
    # The current version would then be the child's own, and each load would adjust it once more.
    if reference == basis.name and any(name in line for name in descent.names):
        cycle = " extends ".join(map(str, [*descent.names, *line]))
        remedy = f'Name the version that you mean, as in extends = "{parent}"'
        raise InputError.of(f"the bases extend each other in a cycle: {cycle}", remedy)
    keys = anchored(dict(basis.provenance.settings), None)
    return Generation(basis, keys, basis.provenance), parent
