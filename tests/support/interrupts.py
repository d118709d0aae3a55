"""Interrupt a compressed likelihood at each point where Ctrl-C could undo a limit.

Python hears a signal when a function starts and when a call returns. Run as a script,
this prints how many such points it tried, and how many left other limits behind.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import threadpoolctl

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._support import threads

WATCHED = ("threads.py", "threadpoolctl.py", "contextlib.py")


def chances(work, chosen=None):
    """Return the distinct points that `work` passes, or interrupt it at one."""
    seen, repeats = [], {}

    def hook(frame, event, _):
        if event != "c_call" and frame.f_code.co_filename.endswith(WATCHED):
            place = event, frame.f_code, frame.f_lasti, frame.f_back.f_lineno
            # The first two visits: of each library, and of an outer and an inner limit.
            point = place, next(repeats.setdefault(place, count()))
            if point == chosen:
                raise KeyboardInterrupt
            if point[1] < 2:
                seen.append(point)

    sys.setprofile(hook)
    try:
        work()
    finally:
        sys.setprofile(None)
    return seen


if __name__ == "__main__":
    t = np.linspace(0, 30, 300)
    kernel = kernels.ExpSquaredKernel() + kernels.WhiteKernel(0.1)
    gp = GaussianProcessRegressor(kernel, solver="compressed", optimizer=None)
    gp.fit(t[:, None], np.sin(t))
    controller = threadpoolctl.ThreadpoolController()
    threads._cores = lambda *_: 1  # so that every run passes the same points

    def work():
        gp.log_marginal_likelihood(kernel.theta + 0.1)

    tried = wrong = 0
    controller.limit(limits=2)
    before = controller.info()
    for point in chances(work):
        try:
            chances(work, point)
        except KeyboardInterrupt:  # its traceback is alive, as at a prompt
            tried, wrong = tried + 1, wrong + (controller.info() != before)
        controller.limit(limits=2)
        with ThreadPoolExecutor(1) as other:  # it would hang on a lock left held
            other.submit(threads.serial_blas()(int)).result()
    print(tried, wrong)
