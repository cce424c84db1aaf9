"""The arguments of a command that is printed for the user to paste."""

import re
import shlex
import sys


def quoted(argument: str) -> str:
    """For this system's shell. Windows keeps single quotes, and no path there has a double one."""
    if sys.platform != "win32":
        return shlex.quote(argument)
    return argument if re.fullmatch(r"[\w:./\\-]+", argument) else f'"{argument}"'
