"""Every Python that the tests start runs this first.

Collecting garbage among torch's modules, while they load and at the end, takes a fifth of the time
of a short command.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
