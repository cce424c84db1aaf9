"""What an editable install hides: the wheel's contents, and the order in which modules load."""

import tomllib

import grimp

from tests.pages import ROOT

SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def test_the_wheel_holds_every_folder_of_source_and_each_is_a_package():
    folders = {
        ".".join([package, *file.parent.relative_to(ROOT / top).parts]): file.parent
        for package, top in SETUPTOOLS["package-dir"].items()
        for file in (ROOT / top).rglob("*.py")
    }
    assert sorted(SETUPTOOLS["packages"]) == sorted(folders)
    # import-linter passes over a folder that has no __init__.py.
    assert [name for name, path in folders.items() if not (path / "__init__.py").exists()] == []


def test_no_circle_of_imports_passes_through_a_packages_own_module():
    """`make lint` finds the circles between siblings, but not those through an `__init__.py`."""
    graph = grimp.build_graph("valuation", cache_dir=None)
    circles = [
        (package, imported)
        for package in sorted(graph.modules & set(SETUPTOOLS["packages"]))
        for imported in graph.find_modules_directly_imported_by(package)
        if graph.chain_exists(imported, package)
    ]
    assert circles == []
