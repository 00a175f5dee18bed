"""The rule by which a step is accepted."""

from dataclasses import replace

from openmdao_pp.method.sqp.funnel import Funnel, Trial

FOR_OBJECTIVE = Trial(before=0.0, after=0.0, share=1.0, fall=0.2, promise=0.2, loss=0.1)
FOR_FEASIBILITY = Trial(before=0.5, after=0.1, share=1.0, fall=-0.3, promise=0.4, loss=9.0)


def test_a_step_for_the_objective_must_lower_the_lagrangian():
    assert Funnel(0.0).accepts(FOR_OBJECTIVE)
    assert not Funnel(0.0).accepts(replace(FOR_OBJECTIVE, loss=0.19))


def test_it_may_break_the_constraints_only_within_the_funnel():
    funnel = Funnel(0.0)
    assert funnel.accepts(replace(FOR_OBJECTIVE, after=0.9 * funnel.width))
    assert not funnel.accepts(replace(FOR_OBJECTIVE, after=1.1 * funnel.width))


def test_a_step_for_feasibility_must_remove_a_share_of_what_it_promised():
    assert Funnel(0.5).accepts(FOR_FEASIBILITY)
    assert not Funnel(0.5).accepts(replace(FOR_FEASIBILITY, after=0.48, loss=0.0))
    assert Funnel(0.5).accepts(replace(FOR_FEASIBILITY, after=0.48, share=0.1))


def test_the_funnel_holds_its_start_and_narrows_only_with_steps_for_feasibility():
    funnel = Funnel(40.0)
    widths = [funnel.width]
    for trial in (FOR_OBJECTIVE, FOR_FEASIBILITY, replace(FOR_FEASIBILITY, after=0.6)):
        funnel.accepts(trial)
        widths.append(funnel.width)
    assert widths[0] == widths[1] > 40 > widths[2] == widths[3]


def test_a_circle_between_the_two_kinds_of_step_cannot_go_on():
    funnel, away, back = Funnel(0.0), replace(FOR_OBJECTIVE, after=0.5), replace(FOR_FEASIBILITY, after=0.0)
    assert not all(funnel.accepts(away) and funnel.accepts(back) for _ in range(5))
