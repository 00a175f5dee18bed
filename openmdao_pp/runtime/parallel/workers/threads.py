"""Threads, which a fork does not copy: doing without them, and finding the libraries that cannot."""

import ctypes
import os
import platform
import threading
from contextlib import suppress
from itertools import product
from pathlib import Path

from openmdao_pp.runtime.model.budget import WATCHER

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# NumPy's and SciPy's wheels each rename the functions of their own OpenBLAS.
SETTERS = (
    *map("".join, product(("", "scipy_"), ["openblas_set_num_threads"], ("", "64_"))),
    "MKL_Set_Num_Threads",
    "omp_set_num_threads",
)
RUNTIMES = {"tf_": "JAX or TensorFlow", "cuda": "CUDA"}  # by how the names of their threads begin
FUTEX = {"x86_64": "202", "aarch64": "98", "ppc64le": "221"}.get(platform.machine())  # the system call
PRIVATE = 128  # the flag of a futex that no other process can wake
REMEDY = "Use run_parallel=True under mpiexec."


def use_one_thread() -> None:
    """Workers would crowd each other out, and GNU OpenMP hangs if it uses its threads after a fork.

    The variables reach programs and libraries that start later. Those that are loaded have read them already.
    """
    for name in VARIABLES:
        os.environ.setdefault(name, "1")
    rows = [line.split(maxsplit=5) for line in Path("/proc/self/maps").read_bytes().splitlines()]
    for path in {row[5].removesuffix(b" (deleted)") for row in rows if len(row) > 5 and b"x" in row[1]}:
        with suppress(OSError):  # it is no library
            library = ctypes.CDLL(os.fsdecode(path), os.RTLD_NOLOAD | os.RTLD_LAZY)
            for name in SETTERS:
                if hasattr(library, name):
                    getattr(library, name)(1)


def other_threads() -> set[str]:
    """The names of the threads that a fork would leave behind, but for the driver's own."""
    named = {thread.native_id: thread.name for thread in threading.enumerate()}
    names = set()
    for task in Path("/proc/self/task").iterdir():
        with suppress(OSError):  # it has just ended
            if int(task.name) != threading.get_native_id():
                names.add(named.get(int(task.name)) or (task / "comm").read_text(errors="replace").strip())
    return names - {WATCHER}


def check_can_fork(subject: str) -> None:
    for name, (start, runtime) in product(sorted(other_threads()), RUNTIMES.items()):
        if name.startswith(start):
            raise RuntimeError(
                f"PPParetoDriver: {subject} needs to fork this process, in which {runtime} has started "
                f"threads ({name}). It would hang in a fork. {REMEDY}"
            )


def is_deadlocked(pid: int) -> bool:
    """Whether every thread of a process waits, with no time limit, for another of its threads."""
    try:
        calls = [(task / "syscall").read_text().split() for task in Path(f"/proc/{pid}/task").iterdir()]
    except OSError:
        return False
    return all(call[:1] == [FUTEX] and int(call[2], 16) & PRIVATE and not int(call[4], 16) for call in calls)


def deadlock_error(subject: str, lost: set[str]) -> RuntimeError:
    return RuntimeError(
        f"PPParetoDriver: with {subject}, a worker waits for ever for a thread that its fork did not copy "
        f"(the script has {', '.join(sorted(lost))}). Start the model's threads anew in each process. "
        f"Or else: {REMEDY}"
    )
