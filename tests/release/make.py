"""Makes the files in `made/`, and the later snapshots in `inputs/`. They are never made again.

It was run by the Python of release 1.0.0 (commit 477953d), and imports that release's modules:

    python tests/release/make.py URL_OF_AN_EMPTY_POSTGRESQL_DATABASE
"""

import json
import lzma
import os
import sys
from datetime import date
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from record import rounding, view_rows
from surface import surface

import valuation

HERE = Path(__file__).resolve().parent
CODE_VERSION = "1.0.0+8e72f97845ae"
OPENING, CLOSING = date(2025, 12, 31), date(2026, 12, 31)
FILES = {
    "product": ("model.product", "Product"),
    "basis": ("intake.basis_settings", "BasisSettings"),
    "close": ("intake.close_file", "CloseSettings"),
    "mapping": ("intake.layout", "Layout"),
    "scenarios": ("intake.scenarios", "_ScenarioFile"),
}


def fill(database):
    """For each basis, a portfolio of its name with two approved runs and every analysis."""
    for product in sorted(Path("products").iterdir()):
        valuation.load_product(database, product)
    for name in ("graded", "annual", "by-duration"):
        valuation.load_basis(database, f"{name}.toml")
        opening = valued(database, name, OPENING)
        later = valuation.simulate_run(database, opening, CLOSING, seed=1, new_business=1)
        later.policies.write_csv(f"{name}-{CLOSING}.csv")
        later.exits.write_csv(exits := f"{name}-exits.csv")
        closing = valued(database, name, CLOSING)
        valuation.project_run(database, closing, group_by="channel" if name == "annual" else ())
        valuation.stress_run(database, closing, "standard")
        valuation.stress_run(database, closing, "solvency2")
        valuation.explain_movement(database, opening, closing, exits=exits)
        valuation.compare_experience(database, opening, closing, exits=exits)
        for run in (opening, closing):
            valuation.approve_run(database, run, "approver")
    valuation.load_policies(
        database, "rejected.csv", CLOSING, portfolio="draft", allow_rejects=True
    )
    valuation.run_valuation(database, CLOSING, "graded", portfolio="draft")


def valued(database, name, day):
    valuation.load_policies(database, f"{name}-{day}.csv", day, portfolio=name)
    run = valuation.run_valuation(database, day, name, portfolio=name)
    assert run.code_version == CODE_VERSION, "this is not the release"
    return run.id


def keep(name, data):
    (HERE / "made" / f"{name}.xz").write_bytes(lzma.compress(data))


def keep_databases(postgres_url):
    os.environ["LOGNAME"] = "preparer"
    (HERE / "made" / "rounding.txt").write_text(rounding() + "\n")
    os.chdir(HERE / "inputs")
    with TemporaryDirectory() as folder:
        for engine, url in (("sqlite", f"{folder}/new.db"), ("postgres", postgres_url)):
            with valuation.open_database(url) as database:
                fill(database)
                keep(f"{engine}-views.json", json.dumps(view_rows(database)).encode())
                backup = valuation.back_up(database, f"{folder}/{engine}")
                keep(f"{engine}.backup", backup.read_bytes())


def keep_surface():
    models = {
        file: getattr(import_module(f"valuation.{module}"), name)
        for file, (module, name) in FILES.items()
    }
    keep("surface.json", json.dumps(surface(models)).encode())


if __name__ == "__main__":
    keep_databases(sys.argv[1])
    keep_surface()
