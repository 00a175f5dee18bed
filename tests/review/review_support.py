"""Fronts known in closed form, and case files written by OpenMDAO's own drivers."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import openmdao
import openmdao.api as om

from openmdao_pp import Front, LargerIsBetter, SmallerIsBetter
from openmdao_pp.records import (
    Check,
    Failure,
    Objective,
    Point,
    Price,
    Run,
    Subproblem,
    Variable,
    encode_messages,
)

AWKWARD = ("_a$b^{$", "=é</script><img src=x onerror='window.ran=1'>")


def front_of(values, senses=None, normals=None, pieces=None, names=None, preferences=None, **run):
    values = np.array(values, float)
    count = values.shape[1]
    names = names or [f"f{index + 1}" for index in range(count)]
    objectives = tuple(
        map(Objective, names, [None] * count, senses or ["min"] * count, preferences or [None] * count)
    )
    points = [
        Point(tuple(row), pieces[k] if pieces else 0, normals[k] if normals else None)
        for k, row in enumerate(values.tolist())
    ]
    return Front(Run(objectives, (), **run), points, {})


def hyperbola(names=("mass", "fuel"), preferences=True):
    """mass * fuel = 8e6 kg², from 1,000 to 4,000 kg of mass, with a gap between 2,500 and 3,000."""
    mass = np.array([1000, 1250, 1500, 1750, 2000, 2250, 2500, 3000, 3500, 4000.0])
    fuel = 8e6 / mass
    stated = (
        [
            SmallerIsBetter([1500, 2000, 2600, 3200, 4200], units="kg"),
            SmallerIsBetter([2500, 3500, 5000, 6500, 8500], units="kg"),
        ]
        if preferences
        else [None, None]
    )
    variables = (
        Variable(names[0], "objective", 1, "kg", "plane.mass"),
        Variable(names[1], "objective", 1, "kg", "plane.fuel"),
        Variable("span", "design variable", 1, "m", "plane.span", lower=(10.0,), upper=(40.0,)),
        Variable("twist", "design variable", 3, "deg", "plane.twist"),
        Variable("stress", "constraint", 2, "MPa", "plane.stress", upper=(300.0, 300.0)),
    )
    columns = {
        names[0]: mass[:, None],
        names[1]: fuel[:, None],
        "span": mass[:, None] / 100,
        "twist": np.outer(mass / 1000, [1, 0.5, -1]),
        "stress": np.column_stack([np.minimum(300, 450 - mass / 10), 250 - mass / 50]),
    }
    points = [
        Point(
            (m, f),
            int(m > 2700),
            (f, m),
            ("stress[0]",) * (m <= 1500) + ("span",) * (m in (1000, 4000)),
            1e-5,
        )
        for m, f in zip(mass.tolist(), fuel.tolist())
    ]
    run = Run(
        tuple(Objective(name, "kg", "min", preference) for name, preference in zip(names, stated)),
        variables,
        message="Found 10 points in 2 pieces.",
        anchors=((1000.0, 8000.0), (4000.0, 2000.0)),
        preferred=4 if preferences else None,
        dimension=1,
        analyses=123,
        gradients=87,
        seconds=4.2,
        subproblems=(
            Subproblem("anchor", "converged", 12, 9, (1000.0, 8000.0), 0),
            Subproblem("cone", "dominated", 7, 5, detail="aimed at a gap"),
        ),
        failures=(Failure("The solver diverged.", {"span": [39.0]}),),
        failure_count=1,
    )
    return Front(run, points, columns)


def sphere(count, size=60):
    """Points on the unit sphere. The last objective is negated and maximised."""
    unit = np.abs(np.random.default_rng(count).normal(size=(size, count)))
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    signed = unit * ([1] * (count - 1) + [-1])
    return front_of(
        signed,
        ["min"] * (count - 1) + ["max"],
        list(map(tuple, signed.tolist())),
        preferences=[None] * (count - 1) + [LargerIsBetter([-0.2, -0.4, -0.6, -0.8, -1.0])],
        dimension=count - 1,
        preferred=3,
        message=f"Found {size} points.",
    )


def beam(declare=True):
    """Mass rises and stiffness, which is maximised, saturates with size[0]; size[2] only adds mass."""
    problem = om.Problem(reports=False)
    model = problem.model
    model.add_subsystem(
        "beam",
        om.ExecComp(
            [
                "mass = size[0] + size[2]",
                "stiffness = size[0] / (1 + size[0])",
                "reach = 2 * size",
                "cost = 3 * size[0]",
            ],
            size={"val": np.array([1.0, 7.0, 1.0]), "units": "m"},
            reach={"shape": 3, "units": "m"},
            mass={"units": "kg"},
            cost={"units": "USD"},
        ),
        promotes=["*"],
    )
    if declare:
        model.add_design_var("size", indices=[0, -1], units="cm", lower=0, upper=400, ref=100)
        model.add_objective("mass", units="g", scaler=1e-3)
        model.add_objective("stiffness", ref=-1)
        model.add_constraint("reach", indices=[0], alias="tip", units="mm", upper=6000, scaler=1e-3)
    return problem


def record(problem, driver, path, prefixes=(None,), **recording_options):
    problem.driver = driver
    driver.add_recorder(om.SqliteRecorder(path, record_viewer_data=False))
    driver.recording_options.update(recording_options)
    problem.setup()
    for prefix in prefixes:
        problem.run_driver(case_prefix=prefix)
    problem.cleanup()
    return path


def listed(*sizes):
    """The sizes are in cm. Before 3.44, a DOEDriver takes its list in the driver's scaling."""
    ref = 100 if tuple(map(int, openmdao.__version__.split(".")[:2])) < (3, 44) else 1
    return om.DOEDriver(om.ListGenerator([[("size", np.array(size, float) / ref)] for size in sizes]))


def edit(path, statement, *parameters):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement, parameters)


def own_file(path, runs=("",), **recording_options):
    """The cases of `beam` at three sizes in each run, with the messages that PPParetoDriver gives them."""
    sizes = [1.0, 2.0, 3.0]
    record(
        beam(),
        listed(*([100 * size, 0] for size in sizes)),
        path,
        [name or None for name in runs],
        **recording_options,
    )
    run = Run(
        (Objective("mass", "g", "min"), Objective("stiffness", None, "max")),
        (
            Variable("mass", "objective", 1, "g", "beam.mass"),
            Variable("size", "design variable", 2, "cm", "_auto_ivc.v0", (0, 2)),
            Variable("tip", "constraint", 1, "mm", "beam.reach", (0,), None, (6000.0,)),
        ),
        preferred=2,
    )
    points = [Point((1000 * size, size / (1 + size))) for size in sizes]
    messages = [
        message
        for position, name in enumerate(runs)
        for message in encode_messages(replace(run, name=name, message=f"Run {position}."), points)
    ]
    for row, message in enumerate(messages, 1):
        edit(path, "UPDATE driver_iterations SET msg=? WHERE id=?", message, row)
    return path


def priced():
    """mass * fuel * stress = 2.4e9, on the stress limit of 300 MPa, with lift fixed and span on its floor.

    So fuel falls by fuel / 300 for each MPa. It also changes by 5 kg a metre of span and -2 kg a kN of lift.
    """
    base = hyperbola(preferences=False)
    variables = (
        *base.variables,
        Variable("lift", "constraint", 1, "kN", "plane.lift", None, (50.0,), (50.0,)),
    )
    points = [
        replace(
            point,
            active=("stress[0]", "lift") + ("span",) * (mass == 1000),
            prices=(
                Price("constraint", "stress", 0, "upper", -mass * fuel / 300),
                Price("constraint", "lift", 0, "equals", -2 * mass),
                *[Price("design variable", "span", 0, "lower", 5 * mass)] * (mass == 1000),
            ),
        )
        for point in base._points
        for mass, fuel in [point.objectives]
    ]
    run = replace(
        base._run,
        variables=variables,
        success=False,
        message="The front is not even.\nThe spacing is 0.31; raise maxiter.\n"
        "One analysis failed; see <failures>.",
        checks=(
            Check("feasibility", 2e-9, 1e-6, True),
            Check("count", 10, 10, True),
            Check("ends", None, None, True, "Both anchors converged."),
            Check("spacing", 0.31, 0.05, False, "Raise maxiter."),
        ),
    )
    columns = {name: base[name].reshape(10, -1) for name in ("mass", "fuel", "span", "twist", "stress")}
    columns["stress"][:, 0] = 300
    return Front(run, points, {**columns, "lift": np.full((10, 1), 50.0)})


def changed(front, points=None, **run):
    return Front(replace(front._run, **run), points or front._points, front._columns)


def line(mass, fuel, limit=300.0, engines=2, units=("kg", "kg", "MPa"), **run):
    """Points on a stress limit. A unit of it is worth 3 of fuel, and a unit of mass 0.1."""
    objectives = (Objective("mass", units[0], "min"), Objective("fuel", units[1], "min"))
    variables = (
        Variable("thrust", "design variable", engines, "N", "thrust"),
        Variable("stress", "constraint", 1, units[2], "stress", upper=(limit,)),
    )
    prices = (Price("constraint", "stress", 0, "upper", -3.0),)
    points = [Point(pair, 0, (0.1, 1.0), ("stress",), None, prices) for pair in zip(mass, fuel)]
    columns = {"thrust": np.outer(mass, np.ones(engines)), "stress": np.full((len(mass), 1), limit)}
    anchors = tuple(point.objectives for point in points[:1] + points[-1:])
    return Front(
        Run(objectives, variables, anchors=anchors, dimension=1, analyses=10, **run), points, columns
    )
