"""Keeping each worker to one core."""

import ctypes
import os
import re
from contextlib import suppress
from itertools import product
from pathlib import Path

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
LIBRARIES = re.compile(r"/\S*lib[^/\s]*(?:blas|mkl_rt|omp)[^/\s]*\.so\S*$", re.MULTILINE)
# NumPy's and SciPy's wheels each rename the functions of their own OpenBLAS.
SETTERS = (
    *map("".join, product(("", "scipy_"), ["openblas_set_num_threads"], ("", "64_"))),
    "MKL_Set_Num_Threads",
    "omp_set_num_threads",
)


def use_one_thread() -> None:
    """Workers would crowd each other out, and GNU OpenMP hangs if it uses its threads after a fork.

    The variables reach programs and libraries that start later. Those that are loaded have read them already.
    """
    for name in VARIABLES:
        os.environ.setdefault(name, "1")
    with suppress(OSError):  # only Linux lists them
        for path in set(LIBRARIES.findall(Path("/proc/self/maps").read_text())):
            library = ctypes.CDLL(path)
            for name in SETTERS:
                if hasattr(library, name):
                    getattr(library, name)(1)
