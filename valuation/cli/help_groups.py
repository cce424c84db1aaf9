"""`--help` lists commands by task, each with the whole first sentence of its own help."""

import re
from typing import Any

from typer.core import TyperGroup

#: The commands of `valuation` itself, in the order in which work is done.
TASKS = {
    "Start here": "demo verify",
    "Load the inputs": "basis product policies fit",
    "Value and sign": "run provision journal runs report",
    "Analyse a run": "explain project stress duration risk templates",
    "Compare runs": "movement experience backtest",
    "Price": "price",
    "Close each period": "close serve",
    "Look after the data": "dashboard export db compile",
}


class ByTask(TyperGroup):
    """A group whose commands, unless it is the whole program, come under one heading."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        commands = {name: one for name, one in self.commands.items() if not one.hidden}
        width, tasks = max(map(len, commands)), TASKS if ctx.parent is None else {}
        rest = {"More" if tasks else "Commands": " ".join(commands)}
        for heading, names in (tasks | rest).items():
            listed = [(name, commands.pop(name)) for name in names.split() if name in commands]
            if listed:
                with formatter.section(heading):
                    formatter.write_dl(
                        [(name.ljust(width), _first_sentence(one.help)) for name, one in listed]
                    )


def _first_sentence(text: str | None) -> str:
    return re.split(r"(?<=\.) (?=[A-Z`])", " ".join((text or "").split()))[0]
