"""All of OpenMDAO's private API that a run needs, each use with its reason.

What differs between its versions is settled here too, so a new one can break only this file.
"""

import sqlite3
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import openmdao
import openmdao.api as om
from openmdao.core import driver as driver_module
from openmdao.core import problem as problem_module
from openmdao.core import total_jac
from openmdao.core.constants import _SetupStatus
from openmdao.core.driver import Driver
from openmdao.recorders.case_recorder import CaseRecorder
from openmdao.solvers.solver import LinearSolver, NonlinearSolver
from openmdao.utils.indexer import indexer

from openmdao_pp.method.arrays import Array

TESTED = "3.38", "3.45"  # the oldest and the newest


@contextmanager
def explained() -> Iterator[None]:
    """Name the cause and the remedy when this file meets an OpenMDAO that is not as it expects."""
    try:
        yield
    except (AttributeError, KeyError, TypeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        if frame.f_globals is not globals():
            raise
        raise RuntimeError(
            f"PPParetoDriver: OpenMDAO {openmdao.__version__} has changed something that this driver relies "
            f"on ({type(error).__name__}: {error}). Upgrade openmdao_pp, or install an OpenMDAO from "
            f"{TESTED[0]} to {TESTED[1]}."
        ) from error


def replace_attribute(owner: Any, name: str, value: Any) -> None:
    """Plain assignment would pass in silence if OpenMDAO had renamed the attribute."""
    getattr(owner, name)
    setattr(owner, name, value)


@contextmanager
def overriding(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Give one object or class another attribute for a while."""
    before = [vars(owner)[name]] if name in vars(owner) else []
    replace_attribute(owner, name, value)
    try:
        yield
    finally:
        if before:
            setattr(owner, name, before[0])
        else:
            delattr(owner, name)


def wrapping(owner: Any, name: str, wrapper: Callable[..., Any]) -> AbstractContextManager[None]:
    """For a while, a call of the method goes to `wrapper(method, ...)`."""
    method = getattr(owner, name)
    return overriding(owner, name, lambda *args, **kwargs: wrapper(method, *args, **kwargs))


# The driver

HOOKS = (
    "_run",
    "_get_name",
    "_setup_comm",
    "_update_voi_meta",
    "_setup_driver",
    "_setup_recording",
    "_get_vars_to_record",
)


class DriverBase(Driver):
    """OpenMDAO's hooks for a driver are all private. This passes them on to hooks of our own."""

    def __init__(self, features: dict[str, bool], **options: Any) -> None:
        super().__init__(**options)
        with explained():
            for hook in HOOKS:
                getattr(Driver, hook)
            self.supports.update(features)
            replace_attribute(self.supports, "_read_only", True)
        self._total_jac_format = "array"
        self._case_message = ""

    def _share_processes(self, comm: Any) -> Any:
        """The communicator for the model."""
        raise NotImplementedError

    def _before_model_records(self, problem: Any) -> None:
        """The last moment before the recorders of systems and solvers start, and erase their files."""
        raise NotImplementedError

    def _check_problem(self, problem: Any) -> None:
        raise NotImplementedError

    def _before_driver_records(self, problem: Any) -> None:
        raise NotImplementedError

    def _may_record(self) -> bool:
        raise NotImplementedError

    def _chosen_sources(self) -> list[str]:
        """The outputs that are part of a design, though they are no design variables."""
        raise NotImplementedError

    def _run(self) -> Any:
        """The base class would run the post-processing components once more, uncounted by any budget."""
        with explained(), driver_module.SaveOptResult(self):
            self.result.success = not self.run()
        return self.result

    def _get_name(self) -> str:
        return "PPPareto"

    def _setup_comm(self, comm: Any) -> Any:
        return self._share_processes(comm)

    def _update_voi_meta(self, model: Any, *declarations: Any) -> Any:
        with explained():
            self._before_model_records(problem_of(self))
        return super()._update_voi_meta(model, *declarations)

    def _setup_driver(self, problem: Any) -> None:
        with explained():
            self._check_problem(problem)
            super()._setup_driver(problem)

    def _setup_recording(self) -> None:
        if not self._may_record():
            replace_attribute(self._rec_mgr, "_recorders", [])  # nothing public removes a recorder
        self._before_driver_records(problem_of(self))
        super()._setup_recording()

    def _get_vars_to_record(self, obj: Any = None) -> dict[str, list[str]]:
        names = super()._get_vars_to_record(obj)
        if (obj or self).recording_options["record_desvars"]:
            names["output"] = sorted({*names["output"], *self._chosen_sources()})
        return names

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        """A case's `msg` is the only field that a driver can fill as it likes."""
        return {**super()._get_recorder_metadata(case_name), "msg": self._case_message}


def problem_of(driver: Any) -> Any:
    """A driver has no public way to its Problem."""
    return driver._problem()


def runs_so_far(problem: Any) -> int:
    """To give the cases of each run a prefix of their own."""
    return problem._run_counter + 1


def check_start(driver: Any) -> None:
    """Honour the option `invalid_desvar_behavior` in OpenMDAO's own words."""
    driver._check_for_invalid_desvar_values()


@contextmanager
def debug_printing(driver: Any) -> Iterator[None]:
    """Honour the option `debug_print`. The public RecordingDebugging would also record a case."""
    driver._pre_run_model_debug_print()
    yield
    driver._post_run_model_debug_print()


# Declarations. Before 3.44, bounds are stored scaled, and a change of units is part of the scaling.


def converts_units(meta: dict[str, Any]) -> bool:
    """Whether a driver's unscaled values come in the declared units, or else in the model's."""
    return "unit_scaler" in meta


def declared_scaler(meta: dict[str, Any]) -> Any:
    return meta["total_scaler" if converts_units(meta) else "scaler"]


def declared_bound(meta: dict[str, Any], side: str, absent: float) -> Array:
    """A bound as the user wrote it. One that was left out is `absent` or more in size."""
    value = meta.get(side if meta.get("equals") is None else "equals")
    stored = np.ravel(np.inf if value is None else value).astype(float)
    if converts_units(meta) or (meta["scaler"] is None and meta["adder"] is None):
        return stored
    scaler, adder = (
        usual if meta[key] is None else meta[key] for key, usual in (("scaler", 1), ("adder", 0))
    )
    written = bound = np.where(np.abs(stored) == absent, np.inf, stored / scaler - adder)
    for digits in range(15, -1, -1):  # undo the rounding: take the shortest number that scales to the same
        short = np.array([float(f"{item:.{digits}e}") for item in bound])
        written = np.where((short + adder) * scaler == stored, short, written)
    return written


# The model


def whole_comm(system: Any) -> Any:
    """Under parallel finite differences, `comm` has only a part of the system's processes."""
    return system._full_comm or system.comm


def local_children(system: Any) -> list[Any]:
    """`system_iter` would do for a Group, but this is called for every solve."""
    return system._subsystems_myproc


def continuous_variables(model: Any, kind: str, everywhere: bool = False) -> dict[str, dict[str, Any]]:
    """The metadata in the vectors' order, which `get_io_metadata` does not promise."""
    return (model._var_allprocs_abs2meta if everywhere else model._var_abs2meta)[kind]


def distributed_sizes(model: Any, source: str) -> Array | None:
    """The size of a distributed output on each process, without an exchange. None for any other."""
    if not continuous_variables(model, "output", everywhere=True)[source]["distributed"]:
        return None
    return model._var_sizes["output"][:, model._var_allprocs_abs2idx[source]]


def flat_view(vector: Any, name: str) -> Array:
    """One local variable by its absolute name, which indexing may mistake for a promoted one."""
    return vector._abs_get_val(name)


def discrete_values(model: Any, kind: str) -> Any:
    """The local discrete values by absolute name. `set_val` would also write what they are connected to."""
    return (model._discrete_inputs if kind == "input" else model._discrete_outputs) or {}


def discrete_outputs(model: Any) -> dict[str, dict[str, Any]]:
    """The metadata on all processes, without the exchange that `get_io_metadata` makes."""
    return model._var_allprocs_discrete["output"]


def units_of(model: Any, name: str) -> str | None:
    """Those in which `set_val` takes a value by this name, which need not be those of its source."""
    inputs = continuous_variables(model, "input", everywhere=True)
    own = continuous_variables(model, "output", everywhere=True)[model.get_source(name)]["units"]
    if hasattr(model, "get_conn_graph"):
        graph = model.get_conn_graph()
        return graph.nodes[graph.find_node("", name)]["attrs"].units or own
    targets = model._var_allprocs_prom2abs_list["input"].get(name, [name])
    default = model._group_inputs.get(name, [{}])[0].get("units")
    return default or inputs.get(targets[0], {}).get("units") or own


@contextmanager
def vectors_in_use(model: Any) -> Iterator[None]:
    """In older versions `set_val` and `get_val` go to a cache until the very end of `final_setup`."""
    status = model._problem_meta["setup_status"]
    model._problem_meta["setup_status"] = _SetupStatus.POST_FINAL_SETUP
    try:
        yield
    finally:
        model._problem_meta["setup_status"] = status


def sources(model: Any) -> dict[str, str]:
    """The output that feeds each input; `get_source` takes too long for all of a large model's."""
    return model._conn_global_abs_in2out


def definition_of(system: Any) -> list[Any]:
    """Its options, which `items` would warn of if deprecated, and the formulas of an ExecComp."""
    options = {name: meta["val"] for name, meta in system.options._dict.items() if meta["has_been_set"]}
    return [options, system._exprs if isinstance(system, om.ExecComp) else []]


def side_components(model: Any, part: str) -> set[str]:
    """Those that run only before ("pre") or after ("post") an optimisation, which nothing public lists."""
    return set(getattr(model, f"_{part}_components") or ())


def only_part(model: Any, part: str) -> AbstractContextManager[None]:
    """Run only the "pre", "iter" or "post" components, as OpenMDAO's own drivers do."""
    return model._relevance.nonlinear_active(part)


def unwind(model: Any) -> None:
    """Reset what OpenMDAO leaves set when an exception passes through it."""
    model._clear_iprint()
    model._problem_meta.update(seed_vars=None, parallel_deriv_color=None)


def steps_of(system: Any) -> list[tuple[Any, str]]:
    """Every way in which a parent calls a system, as (owner, method). None of them is public."""
    names = ("_solve_nonlinear", "_apply_nonlinear", "_linearize", "_solve_linear", "_apply_linear")
    solvers = [(system.linear_solver, "_linearize")] if system.linear_solver is not None else []
    return [*((system, name) for name in names), *solvers]


# Derivatives


def has_derivatives(model: Any) -> bool:
    """The argument `derivatives` of `setup`, which cannot be read back."""
    return bool(model._use_derivatives)


def approximation(model: Any) -> dict[str, Any] | None:
    """The arguments of the model's `approx_totals`, which cannot be read back."""
    return model._owns_approx_jac_meta if model._owns_approx_jac else None


def difference_options(system: Any) -> list[dict[str, Any]]:
    """Those of each declaration by which a system takes finite differences."""
    if isinstance(system, om.Group):
        return (
            [system._owns_approx_jac_meta]
            if system._owns_approx_jac and "fd" in system._approx_schemes
            else []
        )
    return [meta for meta in system._declared_partials_patterns.values() if meta.get("method") == "fd"]


def coloring_of(owner: Any) -> Any:
    """What `declare_coloring` or `use_fixed_coloring` set; `get_total_coloring` needs it handed in."""
    return owner._coloring_info


def set_coloring(owner: Any, coloring: Any) -> None:
    """Give a driver or a system another colouring. With None, a dynamic one is found anew."""
    owner._coloring_info.reset_coloring()
    replace_attribute(owner._coloring_info, "_coloring", coloring)
    if not isinstance(owner, Driver):
        replace_attribute(owner, "_first_call_to_linearize", True)
        for scheme in owner._approx_schemes.values():
            scheme._reset()
        for meta in owner._subjacs_info.values():
            if meta.get("sparsity") is not None:  # which a total colouring would trust
                shape = meta["sparsity"][2]
                meta["sparsity"] = (*np.indices(shape).reshape(2, -1), shape)


def find_coloring(model: Any) -> None:
    """If `approx_totals` is left to find it in the midst of `compute_totals`, that Jacobian is all zeros."""
    if model._coloring_info.do_compute_coloring():
        model._get_coloring()


@contextmanager
def recoloured(owner: Any, is_dynamic: bool) -> Iterator[None]:
    """For a while, a driver or a system has only a dynamic colouring that is yet to be found, or none."""
    info = owner._coloring_info
    declared = info.dynamic, info.static
    info.dynamic, info.static = is_dynamic, None
    set_coloring(owner, None)
    try:
        yield
    finally:
        info.dynamic, info.static = declared
        set_coloring(owner, None)


def inner_systems(system: Any) -> list[Any]:
    """Those of a SubmodelComp's own Problem, at any depth."""
    if not isinstance(system, om.SubmodelComp):
        return []
    own = list(system._subprob.model.system_iter(include_self=True))
    return [*own, *(inner for item in own for inner in inner_systems(item))]


@contextmanager
def without_design_vars(driver: Any, names: Sequence[str]) -> Iterator[None]:
    """Nothing public takes totals, or their colouring, by only some of a driver's design variables."""
    with ExitStack() as stack:
        for table in ("_designvars", "_nl_dvs", "_lin_dvs") if names else ():
            kept = {name: meta for name, meta in getattr(driver, table).items() if name not in names}
            stack.enter_context(overriding(driver, table, kept))
        yield


@contextmanager
def with_indices(driver: Any, indices: dict[str, Array]) -> Iterator[None]:
    """Give responses other flat indices for a while. Their declarations cannot be changed after setup."""
    declared = {name: driver._responses[name]["indices"] for name in indices}
    for name, flat in indices.items():
        driver._responses[name]["indices"] = indexer(flat, declared[name]._src_shape, flat_src=True)
    try:
        yield
    finally:
        for name, own in declared.items():
            driver._responses[name]["indices"] = own


def forget_relevance(model: Any) -> None:
    """A group under `approx_totals` perturbs for ever only those inputs that its first derivatives needed."""
    for group in model.system_iter(typ=om.Group):
        if group._owns_approx_jac:
            replace_attribute(group, "_first_call_to_linearize", True)
            if hasattr(group, "_jac_wrts_cache"):  # since 3.40
                group._clear_jac_caches()


def new_totals(driver: Any, of: list[str], wrt: list[str] | None = None) -> Any:
    """An object whose `compute_totals()` gives an array in the model's units.

    `Problem.compute_totals` would build it anew for each call, and converts the units of only some `of`.
    """
    problem = driver._problem()
    totals = total_jac._TotalJacInfo(
        problem,
        of,
        wrt or list(driver._designvars),
        "array",
        approx=approximation(problem.model) is not None,
        debug_print="totals" in driver.options["debug_print"],
        driver_scaling=False,
    )
    if hasattr(driver, "_autoscaler"):  # since 3.44
        for name in ("_resp_unit_scalers", "_desvar_unit_scalers"):
            replace_attribute(totals, name, {})
    return totals


def record_totals(driver: Any, totals: Any, jacobian: Array, unit_factors: Array) -> None:
    """Record a Jacobian that is in the model's units as other drivers do: in declared units, and scaled."""
    if hasattr(driver, "_autoscaler"):
        totals.J[:] = jacobian * unit_factors
        driver._autoscaler.apply_jac_scaling(totals.J_dict)
    else:
        totals.J[:] = jacobian
        totals._do_driver_scaling(totals.J_dict)
    with overriding(driver, "_total_jac", totals):
        driver.record_derivatives()


# Solvers. They keep no public account of how a solve ended, and a group's may swallow an AnalysisError.

_listener: ContextVar[Any] = ContextVar("listener", default=None)
_interception, _intercepting, _listeners = ExitStack(), threading.Lock(), 0


@contextmanager
def intercepting(listener: Any) -> Iterator[None]:
    """Pass this thread's work to `listener.solve(solver, run)` and `listener.optimise(driver, run)`.

    A linear solver's residuals go to `listener.linear_step`, and its failure to `listener.linear_failure`.
    The classes are changed, while any thread listens, since a component may make Problems as it runs.
    """
    global _listeners

    def diverted(hook: str) -> Callable[..., Any]:
        def divert(method: Callable[..., Any], owner: Any, *args: Any) -> Any:
            present, run = _listener.get(), lambda: method(owner, *args)
            return getattr(present, hook)(owner, run, *args) if present else run()

        return divert

    with _intercepting:
        if not _listeners:
            _interception.enter_context(
                wrapping(NonlinearSolver, "_solve_with_cache_check", diverted("solve"))
            )
            _interception.enter_context(wrapping(Driver, "_run", diverted("optimise")))
            _interception.enter_context(wrapping(LinearSolver, "_mpi_print", diverted("linear_step")))
            _interception.enter_context(wrapping(LinearSolver, "report_failure", diverted("linear_failure")))
        _listeners += 1
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
        with _intercepting:
            _listeners -= 1
            if not _listeners:
                _interception.close()


def system_of(solver: Any) -> Any:
    return solver._system()


def share_a_problem(system: Any, other: Any) -> bool:
    return system._problem_meta is other._problem_meta


def has_guess(system: Any) -> bool:
    """Whether `guess_nonlinear` may move the states before a solve."""
    return bool(system._has_guess)


def forget_steps(solver: Any) -> None:
    """Broyden's Jacobian and a Krylov solver's first guess outlive a solve, with any NaN that is in them."""
    if isinstance(solver, om.BroydenSolver):
        replace_attribute(solver, "_recompute_jacobian", True)
    system = solver._system()
    if has_derivatives(system) and not np.isfinite(system._doutputs.asarray()).all():
        system._doutputs.set_val(0.0)


def first_norm(solver: Any) -> float:
    return float(solver._norm0)


def present_norm(solver: Any) -> float:
    return float(solver._iter_get_norm())


def before_each(solver: Any, step: str, action: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `action` before each "sweep" through the subsystems, or each evaluation of the "residuals"."""

    def noted(method: Callable[[], None]) -> None:
        action()
        method()

    return wrapping(solver, {"sweep": "_gs_iter", "residuals": "_run_apply"}[step], noted)


def around_trial(solver: Any, wrapper: Callable[..., Any]) -> AbstractContextManager[None]:
    """Wrap each run of the system by which a BrentSolver narrows its bracket."""
    return wrapping(solver, "_eval", wrapper)


def around_solve(system: Any, wrapper: Callable[..., None]) -> AbstractContextManager[None]:
    return wrapping(system, "_solve_nonlinear", wrapper)


# Recorders


def recorders_of(owner: Any) -> list[Any]:
    """`add_recorder` has no getter."""
    return list(owner._rec_mgr)


def case_file(recorder: Any) -> Path | None:
    """Where an SqliteRecorder writes, which it does not tell."""
    return Path(recorder._filepath) if isinstance(recorder, om.SqliteRecorder) else None


def file_to_erase(recorder: Any, problem: Any) -> Path | None:
    """Where an SqliteRecorder that has not yet started will write."""
    if not isinstance(recorder, om.SqliteRecorder) or recorder._database_initialized:
        return None
    return (
        (problem.get_outputs_dir() if recorder._use_outputs_dir else Path()) / recorder._filepath
    ).absolute()


def restart(recorder: Any, path: Path) -> None:
    """Close an SqliteRecorder, and have the next `final_setup` start it at `path` as if it were new."""
    recorder.shutdown()
    new = {"_filepath": str(path), "_use_outputs_dir": False, "_database_initialized": False}
    for name, value in {**new, "_started": set(), "connection": None, "metadata_connection": None}.items():
        replace_attribute(recorder, name, value)


def reopen(recorder: Any) -> None:
    """Let a serial SqliteRecorder that was shut down go on. Its public `startup` would erase the file."""
    connection = sqlite3.connect(recorder._filepath)
    for name in ("connection", "metadata_connection"):
        replace_attribute(recorder, name, connection)


def case_prefix(driver: Any) -> str:
    """The argument of `run_driver`, which is not handed to the driver."""
    return driver._recording_iter.prefix or ""


@contextmanager
def naming_cases(driver: Any, name: str, number: int) -> Iterator[None]:
    """Name the cases that are recorded meanwhile. The public Recording would add one of the driver's."""
    names = driver._recording_iter
    depth = len(names.stack)
    names.push((name, number))
    try:
        yield
    finally:
        while len(names.stack) > depth:
            names.pop()


def diverting_cases(divert: Callable[..., None]) -> AbstractContextManager[None]:
    """Pass each case of any recorder to `divert(record, recorder, requester, data, metadata)`."""
    return wrapping(CaseRecorder, "record_iteration", divert)


def case_names(requester: Any) -> list[tuple[str, int]]:
    """What the name of the case that is being recorded is made of."""
    return list(requester._recording_iter.stack)


def record_as(names: list[tuple[str, int]], recorder: Any, requester: Any, data: Any, metadata: Any) -> None:
    """Record a case that another process made."""
    with overriding(requester._recording_iter, "stack", names):
        recorder.record_iteration(requester, data, metadata)


def record_case(driver: Any, message: str) -> None:
    name = driver._get_name()
    with overriding(driver, "_case_message", message), naming_cases(driver, name, driver.iter_count):
        driver.record_iteration()


# The nested Problem


def unlisted_problem(**arguments: Any) -> Any:
    """Problems are numbered as they are made; this one does not rename the user's next output folder."""
    problem = om.Problem(**arguments)
    problem_module._problem_names.remove(problem._name)
    return problem


def input_vector(component: Any) -> Any:
    """What `compute_partials` takes. `get_val` would resolve names and units on each call."""
    return component._inputs


class OwnTotalsDriver(om.ScipyOptimizeDriver):
    """A ScipyOptimizeDriver that is run many times, and whose subclass supplies the Jacobian."""

    def totals(self, model: Any) -> Array:
        """The objective's row, then those of the constraints in the order of their declaration."""
        raise NotImplementedError

    def _compute_totals(self, *_: Any, **__: Any) -> Array:
        """There is no public hook for a Jacobian."""
        return self.totals(self._problem().model)

    def forget_gradients(self) -> None:
        """`run` leaves the last run's Jacobian in place for the constraints."""
        replace_attribute(self, "_grad_cache", None)

    def outcome(self) -> tuple[Array, str]:
        """SciPy's final point, which need not be the last one analysed, and its message."""
        result = self._scipy_optimize_result
        return result.x, str(result.message)


def require_optimizer(name: str) -> None:
    """Refuse an optimizer that the installed ScipyOptimizeDriver does not offer."""
    try:
        om.ScipyOptimizeDriver(optimizer=name)
    except ValueError:
        raise ValueError(
            f"PPParetoDriver: the ScipyOptimizeDriver of OpenMDAO {openmdao.__version__} has no {name}. "
            "Upgrade OpenMDAO, or choose another optimizer."
        ) from None
