"""What the parent keeps of each worker, and of the work in its hands."""

import time
from collections import Counter
from dataclasses import dataclass, field
from mmap import mmap

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.runtime.model.columns import Sharing
from openmdao_pp.runtime.parallel.workers.channel import Channel, Results


@dataclass(eq=False)
class Duty:
    """A job, and what it has cost in all the workers that have had it."""

    job: Job
    analyses: int = 0
    gradients: int = 0
    is_cancelled: bool = False
    deaths: Counter[bytes] = field(default_factory=Counter)  # by the design or column in hand
    sharing: Sharing | None = None  # its gradient's, which outlives a worker


@dataclass
class Loan:
    """A column that a worker is making for a job."""

    duty: Duty
    sharing: Sharing
    number: int


@dataclass
class Hand:
    """The parent's side of a worker."""

    pid: int
    channel: Channel
    cancelled: mmap  # a byte that both see
    results: Results  # those that it has
    duty: Duty | None = None
    design: Array | None = None  # that it is running the model at
    claimed: int = 0  # analyses that it may make without asking again
    halted: float | None = None  # when it was told to abandon its work
    moved: float = field(default_factory=time.monotonic)  # when it was last seen not to be deadlocked
    is_sharing: bool = False  # its job waits for a gradient's columns
    loan: Loan | None = None
