"""Whole `valuation` commands. Nothing of the product is imported here, so each pays its own way."""

import os
import shutil
import subprocess
import sys
import sysconfig
from contextlib import redirect_stdout
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Case


def command(*arguments: str) -> Case:
    """From the start of Python to its exit."""
    _call(arguments)
    yield partial(_call, arguments)


def first_command(*arguments: str) -> Case:
    """As after an install: each repeat has an empty folder for the compiled engine."""

    def uncompiled() -> None:
        with TemporaryDirectory(prefix="valuation-bench-") as folder:
            _call(arguments, NUMBA_CACHE_DIR=folder)

    yield uncompiled


def in_this_process(*arguments: str) -> Case:
    """So that the peak memory measured is the command's."""

    def work() -> None:
        sys.argv = ["valuation", *arguments]
        with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
            try:
                entry_points(group="console_scripts")["valuation"].load()()
            except SystemExit as ended:
                if ended.code:
                    raise

    yield work


def _call(arguments: tuple[str, ...], **variables: str) -> None:
    program = shutil.which("valuation", path=sysconfig.get_path("scripts")) or "valuation"
    environment = os.environ | variables
    subprocess.run([program, *arguments], stdout=subprocess.DEVNULL, env=environment, check=True)
