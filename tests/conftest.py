import os

from threadpoolctl import threadpool_limits

import skgeorge  # noqa: F401  (loads the BLAS libraries)

if "PYTEST_XDIST_WORKER" in os.environ:  # the other workers have the other cores
    threadpool_limits(1)
