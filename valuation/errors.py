"""The error for a user's mistake, which names its place and its remedy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Self

FAULTS_SHOWN = 50


@dataclass(frozen=True)
class Fault:
    """One thing wrong with an input: what, how to mend it, and where."""

    problem: str
    remedy: str
    file: str | None = None
    line: int | None = None
    policy_id: str | None = None
    column: str | None = None
    key: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        labelled = [
            ("", self.file),
            ("line ", self.line),
            ("policy ", self.policy_id),
            ("column ", self.column),
            ("key ", self.key),
            ("value ", None if self.value is None else repr(self.value)),
        ]
        place = ", ".join(f"{label}{part}" for label, part in labelled if part is not None)
        text = f"{self.problem.rstrip('.')}. {self.remedy.rstrip('.')}."
        return f"{place}: {text}" if place else text


class InputError(ValueError):
    """Bad input. The command line prints it and exits with code 2.

    `count` is the number of faults found, where `faults` holds only the first of them.
    """

    def __init__(self, faults: Iterable[Fault], count: int | None = None) -> None:
        self.faults = tuple(faults)
        self.count = count or len(self.faults)
        super().__init__(self.faults, self.count)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:FAULTS_SHOWN]]
        if self.count > len(lines):
            lines.append(f"... and {self.count - len(lines):,} more.")
        return "\n".join(lines)

    @classmethod
    def of(
        cls,
        problem: str,
        remedy: str,
        *,
        file: str | None = None,
        line: int | None = None,
        policy_id: str | None = None,
        column: str | None = None,
        key: str | None = None,
        value: str | None = None,
    ) -> Self:
        """The error for a single fault."""
        return cls([Fault(problem, remedy, file, line, policy_id, column, key, value)])

    @classmethod
    def combined(cls, errors: Sequence["InputError"]) -> Self:
        """One error for several. A fault that more than one of them holds counts once."""
        faults = [fault for error in errors for fault in error.faults]
        distinct = list(dict.fromkeys(faults))
        return cls(distinct, sum(error.count for error in errors) - len(faults) + len(distinct))

    def in_file(self, file: str) -> Self:
        """The same error, with `file` named in each fault that names none."""
        placed = (replace(fault, file=fault.file or file) for fault in self.faults)
        return type(self)(placed, self.count)


def nearest(given: str, known: Iterable[str], likeness: float) -> str | None:
    """The known name most like `given`, in either case, if difflib's ratio reaches `likeness`.

    A name with the same letters in another order is near too, however short.

    >>> nearest("Premuim", ["annuity", "premium"], 0.8), nearest("sxe", ["sex"], 0.8)
    ('premium', 'sex')
    """
    written, names = given.lower(), {name.lower(): name for name in known}
    close = get_close_matches(written, names, n=1, cutoff=likeness)
    shuffled = [name for name in names if sorted(name) == sorted(written)]
    return next((names[name] for name in close + shuffled), None)


def suggest(given: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, and the choices."""
    choices = list(known)
    meant = nearest(given, choices, likeness=0.6)
    hint = f"Did you mean '{meant}'? " if meant else ""
    return f"{hint}Use one of: {', '.join(choices)}"
