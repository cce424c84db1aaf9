"""The manual's links lead somewhere, and its examples run."""

import doctest
import re
import shutil
from dataclasses import replace
from datetime import date
from importlib import import_module
from pathlib import Path

import polars as pl
import pytest

import valuation
from tests.examples import EXAMPLES
from tests.pages import DOCS, ROOT, blocks, copy_files, replay, save_files
from valuation.model.curve import Curve

PAGES = [ROOT / "README.md", EXAMPLES / "README.md", *sorted(DOCS.glob("*.md"))]
WITH_DOCTESTS = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "valuation").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_relative_link_leads_to_a_file_and_its_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken, "\n".join(broken)


def test_the_readme_lists_every_page():
    index = (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2]
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in index] == []


@pytest.mark.parametrize(
    ("page", "file"),
    [
        ("a-year-of-closes.md", "year/close.toml"),
        ("provision.md", "provision/rules.toml"),
        ("runs.md", "purposes/policies.csv"),
    ],
)
def test_a_page_shows_its_examples_file_as_it_is(page, file):
    assert (EXAMPLES / "tutorials" / file).read_text("utf-8") in (DOCS / page).read_text("utf-8")


def test_the_first_valuation_goes_from_three_files_to_a_signed_run(cli):
    page = DOCS / "first-valuation.md"
    save_files(page)
    replay(cli, page)
    exported = pl.read_csv("reserves.csv", schema_overrides={"policy_id": pl.String})
    run = cli("runs", "show", 1, "--format", "json").json
    assert sorted(exported["policy_id"]) == ["0001", "0002", "0003", "0004"]
    assert (run["status"], run["reserve"]) == ("approved", pytest.approx(exported["reserve"].sum()))
    assert f"{run['reserve']:,.2f}" in Path("report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_snapshot_takes_bases_by_cohort_for_the_accounts_and_by_country_on_a_curve(cli):
    page = DOCS / "runs.md"
    copy_files(page)
    replay(cli, page)
    curve = Curve(maturities=(1, 10, 30), spots=(0.021, 0.026, 0.029))
    by_hand = [
        ("pricing-2010", Curve.flat(0.025), 780),
        ("pricing-2010", Curve.flat(0.028), 650),
        ("pricing-2020", Curve.flat(0.01), 960),
        ("spain", curve, 900),
        ("portugal", curve, 650),
        ("spain", curve, 1100),
    ]
    plain, product = pl.read_csv("policies.csv")[:, :7], valuation.read_product("renta.toml")
    with valuation.open_database() as database:
        stored = valuation.read_view(database, "bi_reserves")
        for row, (name, interest, premium) in enumerate(by_hand):
            basis = replace(valuation.stored_basis(database, name), curve=interest)
            policy = plain[row % 3].with_columns(premium=premium)
            alone = valuation.value_policies(policy, product, basis, date(2026, 12, 31))
            reserve = pytest.approx(alone["reserve"][0], rel=1e-4)
            assert stored["basis", "premium", "reserve"].row(row) == (name, premium, reserve)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_python_examples_value_alike_with_and_without_a_database(cli, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    names = {}
    for example in blocks(DOCS / "python.md", "python"):
        exec(example, names)
    stored = cli("runs", "show", names["run"].id, "--format", "json").json
    assert stored["reserve"] == pytest.approx(names["reserves"]["reserve"].sum(), abs=0.02)


@pytest.mark.parametrize("module", WITH_DOCTESTS)
def test_the_examples_in_docstrings_hold(module):
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted
    assert not failed
