"""Loads every XTbML file in pymort as mortality, and compares it with pymort's own reading.

That reading comes on standard input. Where a refusal offers sheets, each is loaded in turn. The
check fails if a table is misread, one of another kind is accepted, or a refusal's cause is untrue.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from math import isclose
from pathlib import Path
from typing import Any

from valuation.errors import InputError
from valuation.intake.rates.mortality import read_mortality
from valuation.intake.spec.mapping import SourceMapping

MORTALITY = {
    "Annuitant Mortality",
    "CSO / CET",
    "CSO/CET",
    "Disabled Lives Mortality",
    "Generational Mortality",
    "Group Life",
    "Healthy Lives Mortality",
    "Insured Lives Mortality",
    "Life Table",
    "Population Mortality",
}
# These declare mortality, but their descriptions show other content: remarriage, factors, and
# deaths together with waivers of premium.
MISFILED = {950, 2835, 2855, 3139, 3140, *range(451, 457)}
SURVIVORS_BY_GENERATION = {1577, 1578}

File = dict[str, Any]


def is_mortality(file: File) -> bool:
    return file["content"] in MORTALITY and file["id"] not in MISFILED


def is_select(table: dict[str, Any]) -> bool:
    first, words = table["rows"][0], table["description"]
    if len(first) == 3:
        return max(first[:2]) < 1700
    return bool(re.search("Select Age|year select", words)) and "Ultimate Age" not in words


def steps(file: File, column: int) -> Iterator[float]:
    """The changes from row to row in a column of the file's tables of one axis."""
    for rows in (table["rows"] for table in file["tables"] if len(table["rows"][0]) == 2):
        yield from (later[column] - row[column] for row, later in pairwise(rows))


def expected(file: File, table: dict[str, Any]) -> dict[tuple[float, ...], float]:
    """The probabilities of death, by age and any calendar year."""
    figures = {tuple(row[:-1]): row[-1] for row in table["rows"]}
    if file["id"] in SURVIVORS_BY_GENERATION:
        return {
            (age, born + age): 1 - figures[age + 1, born] / alive
            for (age, born), alive in figures.items()
            if alive and (age + 1, born) in figures
        }
    if file["content"] == "Life Table":
        return {
            (age,): 1 - figures[age + 1,] / alive
            for (age,), alive in figures.items()
            if alive and (age + 1,) in figures
        }
    return figures


def true_causes(file: File) -> dict[str, bool]:
    """Whether each cause of a refusal holds of the file, by the words that name it."""
    return {
        f"declares its content as {file['content'].strip()}": file["content"] not in MORTALITY,
        "the table holds": file["id"] in MISFILED,
        "select table": any(map(is_select, file["tables"])),
        "abridged": any(step > 1 for step in steps(file, 0)),
        "age before this one is missing": any(step > 1 for step in steps(file, 0)),
        "more survivors than": file["content"] == "Life Table" and max([0, *steps(file, 1)]) > 0,
        f"holds {len(file['tables'])} tables": True,
    }


def outcomes(file: File, sheet: int | None = None) -> Iterator[tuple[str, bool]]:
    """What became of a file, and then of each sheet that was offered; and whether that is right."""
    try:
        read = read_mortality(Path(file["path"]), SourceMapping(sheet=sheet))
    except InputError as error:
        fault = error.faults[0]
        cause = next((c for c in true_causes(file) if c in fault.problem), fault.problem)
        named = re.sub(r"(?<=content) as .*|(?<=holds) [0-9]+(?= tables)", "", cause)
        offered = [int(number) for number in re.findall(r"sheet = ([0-9]+)", fault.remedy)]
        yield f"refused: {named}", true_causes(file).get(cause, False) and not (sheet and offered)
        for number in offered * (sheet is None):
            yield from ((f"  then {what}", right) for what, right in outcomes(file, number))
        return
    table = file["tables"][(sheet or 1) - 1]
    if not is_mortality(file) or is_select(table):
        yield "accepted, though of another kind", False
        return
    keys = [name for name in ("age", "year") if name in read.frame.columns]
    rates = {row[:-1]: row[-1] for row in read.frame.select(*keys, "qx").rows()}
    wanted = expected(file, table)
    agrees = all(isclose(rates.get(key, -1), q, abs_tol=1e-12) for key, q in wanted.items())
    # A table by generation is filled out to every calendar year.
    agrees &= len(rates) == len(wanted) or file["id"] in SURVIVORS_BY_GENERATION
    warned = ", with a warning" * bool(read.warnings)
    yield (f"read as {read.facts['measure']}{warned}" if agrees else "misread"), agrees


def main() -> int:
    counts: Counter[str] = Counter()
    files = wrong = 0
    for file in map(json.loads, sys.stdin):
        files += 1
        for outcome, is_right in outcomes(file):
            counts[outcome] += 1
            if not is_right:
                wrong += 1
                print(f"WRONG: table {file['id']}: {outcome.strip()}")
    for outcome in sorted(counts, key=lambda text: (text.startswith(" "), text)):
        print(f"{counts[outcome]:6,}  {outcome}")
    print(f"{files:,} files, {wrong:,} wrong")
    return 1 if wrong or not files else 0


if __name__ == "__main__":
    sys.exit(main())
