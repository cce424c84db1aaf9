"""Kernels are compiled once, and kept on disk."""

import os
import subprocess
import sys

from valuation.engine.precompile import compile_engine

SECOND_PROCESS = """
from numba.core import event
from valuation.engine.precompile import compile_engine
from valuation.engine.tabulated.values import value

with event.install_recorder("numba:compile") as compiled:
    compile_engine()
print(len(compiled.buffer), value.stats.cache_hits.total())
"""


def test_a_second_process_loads_every_kernel_without_compiling():
    compile_engine()
    second = subprocess.run([sys.executable, "-c", SECOND_PROCESS], capture_output=True, text=True)
    assert (second.stdout.split(), second.stderr) == (["0", "1"], "")


SMALL_KERNEL = """
from valuation.engine.jit.compiled import kernel

def double(number):
    return 2 * number

double.__module__ = "valuation.engine.trial"
print(kernel(double)(21))
"""


def run_small_kernel(folder, **variables):
    (folder / "trial.py").write_text(SMALL_KERNEL)
    kept = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    command = [sys.executable, folder / "trial.py"]
    return subprocess.run(command, capture_output=True, text=True, env=kept | variables, umask=0o22)


def test_with_nowhere_to_keep_a_kernel_it_is_not_said_to_be_compiled_once(tmp_path):
    # Files stand where the folders would be, which stops even the superuser.
    (tmp_path / "__pycache__").touch()
    ran = run_small_kernel(tmp_path, HOME=str(tmp_path / "__pycache__"))
    assert ran.stdout == "42\n"
    assert "once" not in ran.stderr
    assert "Set NUMBA_CACHE_DIR" in ran.stderr


def test_a_shared_caches_locks_are_open_to_every_user(tmp_path):
    assert "once" in run_small_kernel(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "shared")).stderr
    assert [lock.stat().st_mode & 0o777 for lock in tmp_path.rglob("*.lock")] == [0o666]
