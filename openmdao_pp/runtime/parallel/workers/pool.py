"""The team of forked workers. The parent runs the search, and they run the model."""

import os
import signal
import time
from contextlib import ExitStack, suppress
from mmap import mmap
from multiprocessing.connection import Pipe, wait
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.problem.model import EvaluationFailed, Stopped
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.columns import Column, Errand, Gradient, RemoteTraceback, Sharing
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.parallel.team import Team
from openmdao_pp.runtime.parallel.workers import threads
from openmdao_pp.runtime.parallel.workers.cases import Cases
from openmdao_pp.runtime.parallel.workers.channel import (
    Case,
    Channel,
    Claim,
    Done,
    Made,
    Order,
    Unsendable,
    Update,
)
from openmdao_pp.runtime.parallel.workers.family import Family
from openmdao_pp.runtime.parallel.workers.hands import Duty, Hand, Loan
from openmdao_pp.runtime.parallel.workers.worker import Worker
from openmdao_pp.runtime.parallel.workspace import Workspaces

LOOK_SECONDS = 0.1  # between looks for SIGTERM, and for a dead worker whose own child keeps its line open
HALT_SECONDS = 3.0  # for a worker to abandon its analysis, before it is killed
DEADLOCK_SECONDS = 3.0  # for which a worker must be seen to wait for itself
DEATHS_AT_A_DESIGN = 2  # after which the design is to blame, and not a passing lack of memory or a user
MOST_DEATHS = 100  # in one job: more than the failures after which any subproblem gives up


class Pool(Team):
    """The parent's evaluator counts and remembers for all."""

    def __init__(
        self,
        evaluator: Evaluator,
        budget: Budget,
        size: int,
        problem: Any,
        solver: Solver,
        spaces: Workspaces,
    ) -> None:
        super().__init__(evaluator, budget, size)
        self._subject, self._lost_threads = f"num_workers={size}", set[str]()
        self._inherited = {id(solver): solver}
        self._spaces, self._cases = spaces, Cases(problem, evaluator.live)
        self._family: Family | None = None
        self._hands: dict[int, Hand] = {}  # by number, from 1
        self._queue: list[Duty] = []  # jobs that wait for a worker to end its column
        self._wanting: list[Duty] = []  # those with a gradient, the earliest first
        self._ended: list[Job] = []
        self._is_ending = False  # an exception, SIGTERM or max_time ends the run

    def open(self) -> None:
        self._spaces.check_declared_files()
        threads.check_can_fork(self._subject)
        self._spaces.open(self._spaces.new_run())

    def close(self) -> None:
        self._spaces.close()

    def start(self, job: Job) -> None:
        super().start(job)
        if self._evaluator.analyses:
            self._queue.append(Duty(job))
            self._hand_out()
        else:
            self._do_first(job)

    def _do_first(self, job: Job) -> None:
        """The first job is the parent's. Workers inherit its files and its colorings."""

        def share(gradient: Gradient) -> list[Column]:
            watches.close()
            sharing = self._post(duty := Duty(job), gradient)
            while not sharing.is_over:
                self._listen()
            self._withdraw(duty)
            return sharing.columns

        with ExitStack() as watches, self._evaluator.sharing(share):
            watches.enter_context(self._cases.watching())
            self._do(job, self._analyses_left())
        self._ended.append(job)

    def cancel(self, job: Job) -> None:
        for duty in self._queue:
            duty.is_cancelled |= duty.job is job
        for hand in self._hands.values():
            if hand.duty and hand.duty.job is job:
                hand.duty.is_cancelled, hand.cancelled[0] = True, 1

    def collect(self) -> Job:
        while not self._ended:
            self._listen()
        self._jobs.remove(job := self._ended.pop(0))
        self._count()
        return job

    def rejoin(self, error: BaseException | None) -> BaseException | None:
        if family := self._family:
            self._family = None
            family.close()
            for hand in self._hands.values():
                hand.channel.connection.close()
            self._hands, self._ended, self._queue, self._wanting = {}, [], [], []
        return super().rejoin(error)

    def _hand_out(self) -> None:
        """A job's worker makes its own columns. One without a job takes a new job, or else any column."""
        for number in range(1, self._size + 1):
            hand = self._hands.get(number)
            if hand and hand.loan:
                continue
            if hand and hand.duty:
                if hand.is_sharing:
                    self._serve_owner(number, hand.duty)
            elif self._queue:
                self._give(number, self._queue.pop(0))
            else:
                any(self._lend(number, duty) for duty in self._wanting)

    def _serve_owner(self, number: int, duty: Duty) -> None:
        hand, sharing = self._hands[number], duty.sharing
        assert sharing
        if not sharing.is_over:
            self._lend(number, duty)
            return
        hand.is_sharing = False
        self._withdraw(duty)
        with suppress(OSError):  # its death is noticed next
            hand.channel.send(sharing.columns)

    def _post(self, duty: Duty, gradient: Gradient) -> Sharing:
        """A job that has lost its worker comes back to the same gradient, and finds its columns."""
        if not (duty.sharing and duty.sharing.gradient.key == gradient.key):
            self._withdraw(duty)
            duty.sharing = Sharing(gradient)
            self._wanting.append(duty)
        return duty.sharing

    def _withdraw(self, duty: Duty) -> None:
        if duty.sharing:
            duty.sharing.waiting.clear()
            duty.sharing = None
            self._wanting.remove(duty)

    def _lend(self, number: int, duty: Duty) -> bool:
        """Have a worker make a column, if one is left. It counts from now, whatever becomes of the worker."""
        if not (duty.sharing and (errand := duty.sharing.take())):
            return False
        if hand := self._hands.get(number):
            with suppress(OSError):  # its death is noticed next
                hand.channel.send(errand)
        else:
            self._fork(number, errand)
        self._hands[number].loan = Loan(duty, duty.sharing, errand.number)
        self._evaluator.analyses += 1
        duty.analyses += 1
        return True

    def _take_column(self, hand: Hand, column: Column) -> None:
        assert hand.loan
        loan, hand.loan = hand.loan, None
        self._settle(loan, column)
        loan.sharing.put(column)
        self._is_ending |= column.ends_run

    def _settle(self, loan: Loan, column: Column) -> None:
        """Count what a column did cost, in place of the one analysis that was expected."""
        self._evaluator.analyses -= 1
        self._evaluator.count_column(loan.sharing.gradient, column)
        loan.duty.analyses += column.analyses - 1

    def _give(self, number: int, duty: Duty) -> None:
        self._count()
        results = self._evaluator.results()
        if hand := self._hands.get(number):
            news = {key: result for key, result in results.items() if hand.results.get(key) is not result}
            hand.cancelled[0] = duty.is_cancelled
            try:
                hand.channel.send(Order(duty.job.work, news, self.tally))
                hand.duty, hand.results = duty, results
                return
            except (Unsendable, OSError):  # a new worker inherits the job instead
                self._dismiss(number)
        self._fork(number, Order(duty.job.work, {}, self.tally), duty)

    def _fork(self, number: int, first: Order | Errand, duty: Duty | None = None) -> None:
        threads.check_can_fork(self._subject)
        self._lost_threads = threads.other_threads()
        self._spaces.prepare(number)
        near, far = Pipe()
        cancelled = mmap(-1, 1)
        cancelled[0] = bool(duty and duty.is_cancelled)

        def life() -> None:
            for connection in (near, *(hand.channel.connection for hand in self._hands.values())):
                connection.close()
            self._spaces.enter(number)
            threads.use_one_thread()
            worker = Worker(
                Channel(far, self._inherited), self._evaluator, self._budget, self._cases.known, cancelled
            )
            worker.serve(first)

        self._family = self._family or Family()
        self._hands[number] = Hand(
            self._family.fork(life),
            Channel(near, self._inherited),
            cancelled,
            self._evaluator.results(),
            duty,
        )
        far.close()

    def _dismiss(self, number: int) -> str:
        assert self._family
        hand = self._hands.pop(number)
        ending = self._family.end(hand.pid)
        hand.channel.connection.close()
        return ending

    def _listen(self) -> None:
        self._hand_out()
        assert self._family
        busy = {number: hand for number, hand in self._hands.items() if hand.duty or hand.loan}
        self._is_ending |= self._budget.terminated
        ready = wait([hand.channel.connection for hand in busy.values()], LOOK_SECONDS)
        for number, hand in busy.items():
            if hand.channel.connection in ready:
                try:
                    message = hand.channel.receive()
                except (EOFError, OSError):
                    self._replace(number)
                else:
                    self._hear(number, message)
            elif self._family.has_ended(hand.pid) and not hand.channel.connection.poll():
                self._replace(number)
            elif self._lost_threads and not self._is_ending:
                self._check_for_deadlock(hand)
            if self._is_ending and self._hands.get(number) is hand and (hand.duty or hand.loan):
                self._halt(number)

    def _halt(self, number: int) -> None:
        """Ask a worker to abandon its work. One in compiled code may never hear of it."""
        hand = self._hands[number]
        assert self._family
        if hand.halted is None:
            hand.halted = time.monotonic()
            if not self._family.has_ended(hand.pid):
                os.kill(hand.pid, signal.SIGTERM)
        elif time.monotonic() > hand.halted + HALT_SECONDS:
            self._replace(number)

    def _check_for_deadlock(self, hand: Hand) -> None:
        if not threads.is_deadlocked(hand.pid):
            hand.moved = time.monotonic()
        elif time.monotonic() > hand.moved + DEADLOCK_SECONDS:
            raise threads.deadlock_error(self._subject, self._lost_threads)

    def _hear(self, number: int, message: Case | Claim | Update | Gradient | Made | Done) -> None:
        hand = self._hands[number]
        hand.moved = time.monotonic()
        if isinstance(message, Case):
            self._cases.write(hand.pid, message)
        elif isinstance(message, Claim):
            self._answer(hand, message.analyses)
        elif isinstance(message, Update):
            self._note(hand, message)
        elif isinstance(message, Gradient):
            assert hand.duty
            self._post(hand.duty, message)
            hand.is_sharing, hand.claimed = True, 0  # the columns that wait now hold its claim
        elif message.terminated and not (self._is_ending or self._budget.terminated):
            if isinstance(message, Made) and hand.loan:
                self._settle(hand.loan, message.column)
            self._replace(number)  # the signal was for this worker alone
        elif isinstance(message, Made):
            self._take_column(hand, message.column)
        else:
            self._finish(hand, message)

    def _has_room(self, analyses: int, claimant: Hand | None = None) -> bool:
        """Whether the budget has this many, beside what others have been promised."""
        self._count()
        if (left := self._analyses_left()) is None:
            return True
        # A state with discrete values may not reach the parent, and recording then costs an analysis.
        reserve = max(self.reserve_per_job, not self._evaluator.live.states.file_layout)
        claims = sum(hand.claimed for hand in self._hands.values() if hand is not claimant)
        columns = sum(len(duty.sharing.waiting) for duty in self._wanting if duty.sharing)
        return analyses + claims + columns + reserve * len(self._jobs) <= left

    def _answer(self, hand: Hand, analyses: int) -> None:
        granted = self._has_room(analyses, hand)
        hand.claimed = max(hand.claimed, analyses * granted)  # one analysis may be part of a larger claim
        with suppress(OSError):  # its death is noticed next
            hand.channel.send((granted, self.tally.analyses))

    def _note(self, hand: Hand, progress: Update) -> None:
        evaluator, spent = self._evaluator, progress.spent
        assert hand.duty
        for name, amount in vars(spent).items():
            setattr(evaluator, name, getattr(evaluator, name) + amount)
        hand.duty.analyses += spent.analyses
        hand.duty.gradients += spent.gradients
        hand.design, hand.claimed = progress.design, max(hand.claimed - spent.analyses, 0)
        evaluator.failures.extend(progress.failures)
        for key, result in progress.results.items():
            evaluator.take(key, result)
            hand.results[key] = evaluator.results()[key]

    def _finish(self, hand: Hand, done: Done) -> None:
        assert hand.duty
        duty, hand.duty, hand.claimed = hand.duty, None, 0
        self._withdraw(duty)
        if outcome := done.outcome:
            outcome.analyses, outcome.gradients = duty.analyses, duty.gradients
            if not self._evaluator.keeps_states and outcome.sample and outcome.sample.evaluation.state:
                outcome.sample.evaluation.state.release()  # the evaluator has its own, for as long as it fits
        if done.error and done.traceback:
            done.error.__cause__ = RemoteTraceback(f"\n{done.traceback}")
        self._is_ending |= bool(done.error) and not isinstance(done.error, Stopped)
        duty.job.outcome, duty.job.error = outcome, done.error
        self._ended.append(duty.job)

    def _replace(self, number: int) -> None:
        """Give a dead worker's job to a new one, which inherits its analyses and so goes on where it was."""
        hand, evaluator = self._hands[number], self._evaluator
        duty, design, reason = hand.duty, hand.design, f"a worker {self._dismiss(number)}"
        if hand.loan:
            self._replace_column(hand.loan, reason)
        if not duty:
            return
        if hand.is_sharing and not self._is_ending:  # only its column can be to blame
            if not hand.loan:
                _warn_of_death(reason)
            self._queue.insert(0, duty)
            return
        evaluator.analyses += hand.claimed  # finite differences are counted only when they end
        duty.deaths[key := b"" if design is None else design.tobytes()] += 1
        is_to_blame = duty.deaths[key] >= DEATHS_AT_A_DESIGN
        if self._is_ending or self._budget.terminated:
            self._finish(hand, Done(None, Stopped(self._budget.ending), "", True))
        elif duty.deaths.total() > MOST_DEATHS or (is_to_blame and design is None):
            text = f"PPParetoDriver: {reason}, again and again. Try the model with num_workers=1."
            self._finish(hand, Done(None, RuntimeError(text), "", False))
        else:
            if is_to_blame and design is not None:
                evaluator.take(key, EvaluationFailed(reason))
                evaluator.failures.extend(FailureLog(1, [(design, reason)]))
            else:
                _warn_of_death(reason)
            self._give(number, duty)

    def _replace_column(self, loan: Loan, reason: str) -> None:
        """Have a dead worker's column made by another. If it kills that one too, the gradient fails."""
        sharing, deaths = loan.sharing, loan.duty.deaths
        deaths[key := b"%d " % loan.number + sharing.gradient.x.tobytes()] += 1
        if self._is_ending or self._budget.terminated:
            sharing.put(Column(loan.number, error=Stopped(self._budget.ending)))
        elif deaths[key] >= DEATHS_AT_A_DESIGN:
            sharing.put(Column(loan.number, error=EvaluationFailed(reason)))
        elif self._has_room(1):
            _warn_of_death(reason)
            sharing.hand_back(loan.number)
        else:
            sharing.put(Column(loan.number, error=Stopped(self._budget.out_of_analyses)))


def _warn_of_death(reason: str) -> None:
    issue_warning(f"PPParetoDriver: {reason}. Another goes on in its place.", category=DriverWarning)
