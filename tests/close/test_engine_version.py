import ast
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from tests.small_book import valued
from valuation.close.engine_version import PACKAGE, engine_code, engine_digest, is_todays_engine
from valuation.close.planning import changes


def statements(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and (
            ast.get_docstring(node) is not None
        ):
            node.body[0].value.value = ""
    return ast.dump(tree)


def test_the_digest_leaves_out_no_statement():
    for path, code in engine_code(PACKAGE).items():
        assert statements(code) == statements(path.read_text("utf-8")), path


def test_the_digest_covers_every_module_that_a_valuation_imports():
    script = (
        "import sys, valuation.engine.reserves\n"
        "for name, module in list(sys.modules.items()):\n"
        "    if name.startswith('valuation.'): print(module.__file__)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    missed = {Path(file) for file in printed.splitlines()} - set(engine_code(PACKAGE))
    assert {path.name for path in missed} <= {"__init__.py", "errors.py"}


@pytest.mark.parametrize(
    ("file", "edit", "is_new"),
    [
        ("engine/reserves.py", lambda text: text + "STEPS = 3\n", True),
        ("model/curve.py", lambda text: text.replace("365.25", "365"), True),
        ("model/curve.py", lambda text: text.replace('"""', '"""Reworded. ', 1), False),
        ("engine/reserves.py", lambda text: text + "\n# A comment.\n", False),
        ("engine/reserves.py", lambda text: text.replace("\n", "\r\n"), False),
        ("model/snapshot.py", lambda text: text + "ROWS = 3\n", False),
    ],
)
def test_the_engine_is_new_only_when_its_mathematics_can_be(tmp_path, file, edit, is_new):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / file).write_bytes(edit((copy / file).read_text("utf-8")).encode())
    assert (engine_digest(copy) != engine_digest(PACKAGE)) is is_new


def test_a_release_that_keeps_the_engine_is_no_change_of_input(database):
    run = valued(database)
    renumbered = replace(run, code_version="0.9+" + run.code_version.partition("+")[2])
    assert is_todays_engine(renumbered.code_version)
    assert changes(database, renumbered, run) == []
    other = replace(run, code_version="1.0.0+other")
    assert [change.input for change in changes(database, other, run)] == ["code"]
