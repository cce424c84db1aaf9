"""Which engine valued a run: a digest of the code that its mathematics can depend on."""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

# Python's own parser would add a good part of a second to every run, and its trees differ between
# versions of Python. A test holds these patterns to what that parser finds.
_DOCSTRING = re.compile(r'(?s)(\A|:\n +)r?""".*?"""')
_COMMENT_OR_BLANK_LINE = re.compile(r"(?m)^ *(#.*)?\n")
_IMPORT = re.compile(r"(?:from|import) valuation\.([\w.]+)(?: import (\([^)]*|.*))?")


@cache
def code_version() -> str:
    """The release, and after a `+` the digest of its engine."""
    return f"{version('ltc-valuation')}+{engine_digest(PACKAGE)}"


def engine_of(code: str) -> str:
    """The digest in a code version. Two releases may share an engine."""
    return code.rpartition("+")[2]


def is_todays_engine(code: str) -> bool:
    """Whether that version must give the very figures that this one does."""
    return engine_of(code) == engine_of(code_version())


def engine_digest(package: Path) -> str:
    """Changes with any statement in `engine_code`, and with nothing else."""
    code = "\0".join(sorted(engine_code(package).values()))
    return hashlib.sha256(code.encode()).hexdigest()[:12]


def engine_code(package: Path) -> dict[Path, str]:
    """The engine's files and all that they import of the package, but for its error messages."""
    found: dict[Path, str] = {}
    pending = list((package / "engine").rglob("*.py"))
    while pending:
        path = pending.pop()
        if path not in found and path.is_file() and path != package / "errors.py":
            found[path] = _without_prose(path.read_text("utf-8"))
            pending += (package / file for file in _imported_files(found[path]))
    return found


def _imported_files(code: str) -> Iterator[str]:
    """Each file that an import may mean, since a name in it can be a module or a package."""
    for module, names in _IMPORT.findall(code):
        place = module.replace(".", "/")
        for stem in (place, *(f"{place}/{name}" for name in re.findall(r"\w+", names))):
            yield from (f"{stem}.py", f"{stem}/__init__.py")


def _without_prose(source: str) -> str:
    return _COMMENT_OR_BLANK_LINE.sub("", _DOCSTRING.sub(r'\1""', source))
