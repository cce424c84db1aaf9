"""Kernels are compiled once, and kept on disk."""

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
