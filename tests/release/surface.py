"""All that a user's program can depend on, described alike for the release and for today's code.

Each owner, such as a function, a command or a section of a file, `offers` some things and `needs`
others. A later release may offer more and need less.
"""

import inspect
from collections import defaultdict
from enum import Enum
from typing import Literal, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from typer.main import get_command

import valuation
from valuation.cli.main import app
from valuation.model.policies import KNOWN, REQUIRED


def surface(files):
    """`offers` and `needs`, by owner. `files` gives the model that reads each kind of TOML file."""
    facts = [
        *_python(),
        *_command(get_command(app), "command valuation"),
        *(fact for name, model in files.items() for fact in _keys(model, f"file {name}")),
        *(("offers", "file policies", name) for name in KNOWN),
        *(("needs", "file policies", name) for name in REQUIRED),
    ]
    found = {"offers": defaultdict(list), "needs": defaultdict(list)}
    for side, owner, fact in facts:
        found[side][owner].append(fact)
    return found


def _python():
    for name in valuation.__all__:
        public, owner = getattr(valuation, name), f"python {name}"
        yield "offers", "python", name
        if inspect.isclass(public):
            yield from _attributes(public, owner)
            if issubclass(public, Exception):
                continue
        yield from _parameters(public, owner)
        returned = inspect.signature(public).return_annotation
        for kind in (returned, *get_args(returned)):
            if inspect.isclass(kind) and kind.__module__.startswith("valuation"):
                yield from _attributes(kind, f"python result of {name}")


def _parameters(function, owner):
    if inspect.isclass(function) and issubclass(function, BaseModel):
        # Its signature changes when pydantic first builds it. Its keywords are its file's keys.
        yield "offers", owner, "further keywords"
        return
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield "offers", owner, "further keywords"
            continue
        yield "offers", owner, f"{name}="
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield "offers", owner, f"{name} at {position}"
        if parameter.default is parameter.empty:
            yield "needs", owner, name
        else:
            yield from _default(owner, name, parameter.default)


def _default(owner, name, value):
    """None only says that a value may be left out, which `needs` holds already."""
    value = value.value if isinstance(value, Enum) else value
    if isinstance(value, str | int | float):
        yield "offers", owner, f"{name} defaults to {value}"


def _attributes(kind, owner):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("valuation")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    for name in sorted(names):
        if not name.startswith(("_", "model_")):
            yield "offers", owner, f".{name}"


def _command(command, owner):
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        yield from (("offers", owner, name) for name in names)
        yield from _values(get_type_hints(command.callback)[parameter.name], owner, names[0])
        if parameter.envvar:
            yield "offers", owner, f"${parameter.envvar}"
        if parameter.required:
            yield "needs", owner, names[0]
        yield from _default(owner, names[0], parameter.default)
    for name, inner in getattr(command, "commands", {}).items():
        yield "offers", owner, name
        yield from _command(inner, f"{owner} {name}")


def _keys(model, owner):
    model.model_rebuild()
    for name, field in model.model_fields.items():
        alias = field.validation_alias or name
        yield from (("offers", owner, key) for key in getattr(alias, "choices", [alias]))
        if field.is_required():
            yield "needs", owner, name
        yield from _default(owner, name, field.default)
        yield from _values(field.annotation, owner, name)


def _values(kind, owner, name):
    """The words that a key or a flag takes, and the keys of the section that it opens."""
    if get_origin(kind) is Literal:
        yield from (("offers", owner, f"{name} = {word}") for word in get_args(kind))
    elif get_origin(kind) is not None:
        for inner in get_args(kind):
            yield from _values(inner, owner, name)
    elif inspect.isclass(kind) and issubclass(kind, Enum):
        yield from (("offers", owner, f"{name} = {word.value}") for word in kind)
    elif inspect.isclass(kind) and issubclass(kind, BaseModel):
        yield from _keys(kind, f"{owner}.{name}")
