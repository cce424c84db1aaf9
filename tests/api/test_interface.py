"""What is promised: the names, and that importing them is cheap."""

import re
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import get_args, get_type_hints

import pytest

import valuation
from tests.pages import DOCS, ROOT
from valuation import api

MODULES = (import_module(f"valuation.api.{one.name}") for one in iter_modules(api.__path__))
PARTS = [module for module in MODULES if hasattr(module, "__all__")]


def imported_by(code):
    script = f"import sys, valuation; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_every_public_name_resolves_and_says_what_it_does():
    assert sorted(name for part in PARTS for name in part.__all__) == dir(valuation)
    assert [name for name in valuation.__all__ if not getattr(valuation, name).__doc__] == []


def test_the_page_lists_exactly_the_public_names():
    page = (DOCS / "python.md").read_text("utf-8")
    table = re.search(r"\| Task .*?\n\n", page, re.S)[0]
    assert sorted(re.findall(r"`(\w+)`", table)) == dir(valuation)


def test_no_public_name_is_also_that_of_a_module():
    assert [name for name in valuation.__all__ if find_spec(f"valuation.{name}")] == []


def test_a_private_name_is_not_handed_out():
    with pytest.raises(AttributeError, match="reserves_on"):
        valuation.reserves_on  # noqa: B018


def test_the_manual_imports_nothing_private():
    pages = [ROOT / "README.md", *DOCS.glob("*.md")]
    private = r"(?:from|import) valuation\.\w"
    assert [page.name for page in pages if re.search(private, page.read_text("utf-8"))] == []


def test_importing_the_package_imports_no_library():
    assert not imported_by("dir(valuation)") & {"polars", "numpy", "pydantic", "sqlalchemy"}


def test_the_command_line_imports_no_library_until_a_command_runs():
    assert not imported_by("import valuation.cli.main") & {"polars", "numpy", "sqlalchemy"}


def test_a_fit_does_not_wait_for_the_engine():
    assert "numba" not in imported_by("import valuation.api.fits")


def test_no_public_name_imports_prefect():
    assert not imported_by("from valuation import *") & {"prefect", "distributed"}


def test_each_result_has_the_attributes_that_the_page_promises():
    results = (DOCS / "python.md").read_text("utf-8").partition("| Result of")[2]
    rows = re.findall(r"(?m)^\| (`[a-z].*) \| (.*) \|", results)
    assert rows
    for functions, attributes in rows:
        for function in re.findall(r"`(\w+)`", functions):
            returned = getattr(valuation, function).__annotations__["return"]
            (kind,) = get_args(returned) or [returned]
            has = {*dir(kind), *get_type_hints(kind)}
            assert set(re.findall(r"`\.(\w+)", attributes)) <= has, function
