"""Read by each Python process that the tests start, since `conftest` puts it on their path.

There are hundreds, and each would spend a sixth of its time searching its libraries for garbage.
"""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
