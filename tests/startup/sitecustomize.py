"""Each Python process that a test starts collects garbage as seldom as the command does.

Servers and workers spend most of their short lives importing, which makes little garbage.
"""

import atexit
import gc

gc.set_threshold(500_000)
atexit.register(gc.freeze)
