import gc
import json
import os
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
import typer.main
from hypothesis import HealthCheck, settings

from valuation.cli.main import main

pytest_plugins = ["tests.databases"]

# With a process on each core, BLAS's threads can make small matrices very slow.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Typer would build every command anew for each one that a test runs.
typer.main.get_command = cache(typer.main.get_command)
# As in the command itself. At the usual threshold, collecting takes a sixth of an import's time.
gc.set_threshold(500_000)
# glibc would hand each large array back to the system, only to fault the next one in again.
os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_=str(2**30))
STARTUP = str(Path(__file__).parent / "startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SAMPLES = Path(__file__).parents[2] / "shared" / "data" / "samples"
CHARTS = {}


def pytest_collection_finish():
    """What has been imported stays, so no collection of garbage need go through it."""
    gc.freeze()


@pytest.fixture(autouse=True)
def each_chart_drawn_once(request):
    """Many tests write a page of the same small book. Those of the reports draw theirs afresh."""
    from valuation.reports import report_page

    def drawn(*chart, draw=report_page.chart_svg):
        if repr(chart) not in CHARTS:
            CHARTS[repr(chart)] = draw(*chart)
        return CHARTS[repr(chart)]

    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "reports":
            patch.setattr(report_page, "chart_svg", drawn)
        yield


@pytest.fixture
def samples():
    """Third-party files, which the project does not ship."""
    if not SAMPLES.is_dir():
        pytest.skip("the third-party sample files are not beside this checkout")
    return SAMPLES


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs `valuation ...` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VALUATION_DB", raising=False)
    monkeypatch.setenv("PREFECT_API_URL", "")  # An empty one also overrides a Prefect profile.

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["valuation", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    yield run
    os.environ.pop("VALUATION_DB", None)
