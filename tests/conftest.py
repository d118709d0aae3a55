import os
import signal

from threadpoolctl import threadpool_limits

import skgeorge  # noqa: F401  (loads the BLAS libraries)

# A job in the background starts deaf to Ctrl-C, which one test sends.
signal.signal(signal.SIGINT, signal.default_int_handler)

if "PYTEST_XDIST_WORKER" in os.environ:  # the other workers have the other cores
    threadpool_limits(1)
