"""Sellar's two coupled disciplines: the usual objective against the largest output of the second."""

import openmdao.api as om

from openmdao_pp import Front, PPParetoDriver


def sellar_model() -> om.Group:
    model = om.Group()
    cycle = model.add_subsystem("cycle", om.Group(), promotes=["*"])
    cycle.add_subsystem("one", om.ExecComp("y1 = z1**2 + z2 + x - 0.2 * y2"), promotes=["*"])
    cycle.add_subsystem("two", om.ExecComp("y2 = abs(y1)**0.5 + z1 + z2"), promotes=["*"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=100, iprint=-1)
    cycle.linear_solver = om.DirectSolver()
    model.add_subsystem("merit", om.ExecComp("cost = x**2 + z2 + y1 + exp(-y2)"), promotes=["*"])
    model.add_subsystem("limit", om.ExecComp("y2_excess = y2 - 24"), promotes=["*"])

    for name, start, lower in (("x", 1.0, 0.0), ("z1", 5.0, -10.0), ("z2", 2.0, 0.0)):
        model.set_input_defaults(name, start)
        model.add_design_var(name, lower=lower, upper=10.0)
    model.add_constraint("y1", lower=3.16)
    model.add_constraint("y2_excess", upper=0.0)
    model.add_objective("cost")
    model.add_objective("y2", scaler=-1.0)  # a negative scaler maximises
    return model


def main(num_points: int = 21) -> Front:
    prob = om.Problem(sellar_model(), group_by_pre_opt_post=False)
    prob.driver = PPParetoDriver(num_points=num_points)
    prob.setup()
    prob.run_driver()

    front = prob.driver.front
    front.plot().figure.savefig("sellar.png")
    print("Wrote sellar.png in the current folder.")
    return front


if __name__ == "__main__":
    main()
