"""Reads a TOML file into a value type, and places each fault at its line and key."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from valuation.errors import Fault, InputError, suggest
from valuation.intake.limits import MAX_DIGITS, MAX_DOCUMENT_BYTES, MAX_KEY_PARTS
from valuation.intake.text.encoding import find_encoding, first_bytes

V = TypeVar("V", bound=BaseModel)

_KEY_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_KEY = rf"{_KEY_PART}(?:\s*\.\s*{_KEY_PART})*"
_SECTION = re.compile(rf"\s*\[(\[?)\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
_STRING_OR_HARD_SPACE = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'
    r"'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
# The parser's time and memory grow with the square of these.
_EXCESSES = {
    rf"(?:^|[=,{{\[])(?:[^.=,{{\[\n]*+\.){{{MAX_KEY_PARTS}}}": "a key has too many parts",
    rf"(?<![\w.])[0-9]\w{{{MAX_DIGITS}}}": "a number has too many digits",
}
_SYNTAX_REMEDIES = {
    r"[“”‘’]": 'Use straight quotes, as in name = "renta"',
    r"=\s*-?\d+,\d": "Write the number with a decimal point, as in 0.03",
    r"\d\s*%": "Write the rate per 1: 0.03 for 3%",
    r'"[^"]*\\': "Write a path with forward slashes, or in single quotes",
    r"": 'Write each setting once, as key = value, with text in quotes: name = "renta"',
}


@dataclass(frozen=True)
class TomlFile:
    """A parsed TOML file, which remembers where its keys are."""

    path: Path
    text: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Parse a file in any encoding that an editor saves."""
        first_bytes(path, MAX_DOCUMENT_BYTES)
        encoding = find_encoding(path)
        text = re.sub(r"(?m)^```\w*$", "", path.read_text(encoding))
        text = _STRING_OR_HARD_SPACE.sub(lambda found: found[1] or " ", text)
        _refuse_excesses(text, str(path))
        try:
            return cls(path, text, tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError([_syntax_fault(error, text)]).in_file(str(path)) from None
        except RecursionError:
            raise InputError.of(
                "the values are nested too deeply", "Check the brackets", file=str(path)
            ) from None

    def validate(self, model: type[V], data: Mapping[str, Any] | None = None) -> V:
        """The file's data, or `data` in its place, as a `model`."""
        try:
            return validate(model, self.data if data is None else data)
        except InputError as error:
            raise self.place(error) from None

    def place(self, error: InputError) -> InputError:
        """The same error, with this file and its key's line in each fault that names no file."""
        faults = (
            fault
            if fault.file
            else replace(fault, file=str(self.path), line=fault.line or self.line_of(fault.key))
            for fault in error.faults
        )
        return InputError(faults, error.count)

    def line_of(self, key: str | None) -> int | None:
        """The line that sets a dotted key, or else the nearest section that holds it."""
        wanted = key.split(".") if key else []
        best, depth = None, 0
        for line, parts in self._keys():
            shared = min(len(parts), len(wanted))
            if shared > depth and parts[:shared] == wanted[:shared]:
                best, depth = line, shared
        return best

    def _keys(self) -> Iterator[tuple[int, list[str]]]:
        section: list[str] = []
        repeats: dict[str, int] = {}
        for line, text in enumerate(self.text.split("\n"), start=1):
            if found := _SECTION.match(text):
                section = _parts(found[2])
                if found[1]:
                    repeats[found[2]] = repeats.get(found[2], -1) + 1
                    section.append(str(repeats[found[2]]))
                yield line, section
            elif found := _ASSIGNMENT.match(text):
                yield line, section + _parts(found[1])


def read_toml(path: Path, model: type[V]) -> V:
    """Read a TOML file as a `model`, reporting all its faults at once."""
    return TomlFile.read(path).validate(model)


def validate(model: type[V], data: Mapping[str, Any]) -> V:
    """`data` as a `model`, or an InputError with a fault for each key that is wrong."""
    try:
        value = model.model_validate(data)
    except ValidationError as error:
        by_key: dict[tuple[str, ...], list[ErrorDetails]] = {}
        for details in error.errors():
            by_key.setdefault(_key_of(details, data), []).append(details)
    else:
        if faults := list(_booleans_taken_for_numbers(data, value)):
            raise InputError(faults)
        return value
    # Each member of a union complains; the one that got furthest is the one that was meant.
    deepest = [key for key in by_key if not any(o != key and o[: len(key)] == key for o in by_key)]
    raise InputError(fault for key in deepest for fault in _faults(model, key, by_key[key]))


def _booleans_taken_for_numbers(given: Any, taken: Any, *key: str) -> Iterator[Fault]:
    """Pydantic would read `deferred_months = true` as one month."""
    if isinstance(given, bool) and type(taken) in (int, float):
        yield Fault(
            "it should be a number", "Correct it", key=".".join(key), value=str(given).lower()
        )
    elif isinstance(given, Mapping) and isinstance(taken, BaseModel | Mapping):
        fields = dict(taken)
        for name, inner in given.items():
            yield from _booleans_taken_for_numbers(inner, fields.get(name), *key, str(name))
    elif isinstance(given, list) and isinstance(taken, list | tuple):
        for place, pair in enumerate(zip(given, taken, strict=False)):
            yield from _booleans_taken_for_numbers(pair[0], pair[1], *key, str(place))


def _refuse_excesses(text: str, file: str) -> None:
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for sign, problem in _EXCESSES.items():
        if found := re.search(sign, bare, re.MULTILINE):
            line = bare.count("\n", 0, found.end()) + 1
            raise InputError.of(problem, "Shorten it, or put text in quotes", file=file, line=line)


def _parts(key: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(_KEY_PART, key)]


def _syntax_fault(error: tomllib.TOMLDecodeError, text: str) -> Fault:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", str(error))
    line = min(int(place[1]), len(lines)) if place else len(lines)
    written = lines[line - 1].strip()[:200]
    remedy = next(remedy for sign, remedy in _SYNTAX_REMEDIES.items() if re.search(sign, written))
    reason = str(error).partition(" (at ")[0]
    return Fault(f"this is not valid TOML ({reason})", remedy, line=line, value=written)


def _key_of(details: ErrorDetails, data: Any) -> tuple[str, ...]:
    """The error's place in the data, without the names that pydantic gives a union's members."""
    key = []
    for part in details["loc"]:
        in_table = isinstance(data, Mapping) and part in data
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_table or in_list:
            data = data[part]
            key.append(str(part))
        elif details["type"] == "missing" and part == details["loc"][-1]:
            key.append(str(part))
    return tuple(key)


def _faults(model: type[V], key: Sequence[str], errors: list[ErrorDetails]) -> Sequence[Fault]:
    first, name = errors[0], ".".join(key) or None
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return [replace(fault, key=fault.key or name) for fault in cause.faults]
    if first["type"] == "extra_forbidden":
        return [
            Fault("there is no such key", suggest(key[-1], _keys_at(model, key[:-1])), key=name)
        ]
    if first["type"] == "missing":
        return [Fault("this key is missing", f"Add `{key[-1]} = ...`", key=name)]
    value = None if isinstance(first["input"], Mapping) else str(first["input"])[:200]
    needs = dict.fromkeys(_need(error) for error in errors)
    remedy = "Correct it" + ("; a rate is per 1, so 3% is 0.03" if _like_percent(first) else "")
    return [Fault(", or ".join(needs), remedy, key=name, value=value)]


def _need(error: ErrorDetails) -> str:
    if error["type"] in ("model_type", "dict_type"):
        return "it should be a section of keys"
    if error["type"] == "tuple_type":
        return "it should be a list in square brackets"
    return re.sub(r"^(Input|String|Tuple)\b", "it", error["msg"].removeprefix("Value error, "))


def _like_percent(error: ErrorDetails) -> bool:
    bounds = error.get("ctx", {})
    return bounds.get("lt", bounds.get("le")) == 1 or str(error["input"]).endswith("%")


def _keys_at(annotation: Any, key: Sequence[str]) -> list[str]:
    """The keys that a type allows in the section at `key`."""
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        names = (name for member in get_args(annotation) for name in _keys_at(member, key))
        return list(dict.fromkeys(names))
    fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
    for depth, part in enumerate(key):  # The parts before a field are list places or free names.
        if part in fields:
            return _keys_at(fields[part].annotation, key[depth + 1 :])
    return list(fields)
