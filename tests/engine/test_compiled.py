"""Kernels are kept on disk, and a later process loads them without the compiler."""

import subprocess
import sys

from valuation.engine.precompile import compile_engine

SCRIPT = """
import sys
from valuation.engine.precompile import compile_engine
compile_engine()
print(*sys.modules)
"""


def test_stored_kernels_run_without_the_compiler():
    compile_engine()
    later = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    assert "Compiling" not in later.stderr
    assert "valuation.engine.kernels" in later.stdout.split()
    assert "numba.np.arraymath" not in later.stdout.split()
