"""A front that is sent as JSON comes back the same."""

import json
from pathlib import Path

import numpy as np
import pytest
from review_support import (
    AWKWARD,
    beam,
    changed,
    front_of,
    hyperbola,
    line,
    listed,
    own_file,
    priced,
    record,
    sphere,
)

from openmdao_pp import Front, merge_fronts, read_front
from openmdao_pp.records import Point, Run, Variable
from openmdao_pp.review.cli import main
from openmdao_pp.review.reading.designs import read_designs

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")


def sent(front, names=()):
    front.export("front.json", names)
    return read_front("front.json")


def merged():
    return merge_fronts(
        {"twin": line([1.0, 2, 3], [9.0, 6, 5]), "triple": line([2.5, 3.5], [7.0, 4], 400.0, 3)}
    )


def two_roles():
    variables = (
        Variable("x", "design variable", 2, "m", "x"),
        Variable("x", "constraint", 1, "cm", "x", (1,)),
    )
    columns = {variables[0].key: np.array([[1.0, 2]]), variables[1].key: np.array([[200.0]])}
    return Front(Run(hyperbola().objectives, variables), [Point((1.0, 2.0))], columns)


FRONTS = {
    "awkward": lambda: hyperbola(AWKWARD),
    "priced": priced,
    "surface": lambda: sphere(3, 8),
    "empty": lambda: line([], []),
    "unfinished": lambda: changed(hyperbola(), finished=False, constant=(1,), nodes={"twist": (-1, 0, 1)}),
    "two roles": two_roles,
    "columns": lambda: front_of([[1, 2], [2, 1]]).with_columns(
        {"price": ([0.1, None], "USD"), "tag": ["é", "1"], "loads": [[1, np.nan], [3, 4]]}
    ),
    "merged": lambda: merged().with_columns({"price": [1, 2, 3, 4]}),
    "merged twice": lambda: merge_fronts({"old": merged(), "new": line([9.0], [1.0])}),
}


@pytest.mark.parametrize("make", FRONTS.values(), ids=FRONTS)
def test_nothing_is_lost(make):
    front = make()
    back = sent(front)
    assert (back._run, back._points, back.sources) == (front._run, front._points, front.sources)
    assert back._columns.keys() >= {key for key in front._columns if key not in front._names}
    for key in back._columns:
        np.testing.assert_array_equal(back[key], front[key], strict=True)
    np.testing.assert_equal(dict(back._origin.bounds), dict(front._origin.bounds))
    for suffix in (".csv", ".json"):
        front.export(f"one{suffix}")
        back.export(f"two{suffix}")
        assert Path(f"one{suffix}").read_bytes() == Path(f"two{suffix}").read_bytes()


def test_named_outputs_travel_and_the_design_loads_without_the_case_file(tmp_path):
    path = own_file(tmp_path / "front.sql", includes=["*"])
    front = sent(read_front(path), ["reach"])
    path.unlink()
    np.testing.assert_allclose(front.get_val("reach", "cm")[1], [400, 1400, 0])
    assert "cost" not in front
    front.load(2, problem := beam().setup())
    assert problem["cost"] == pytest.approx(9)


def test_another_drivers_samples_stay_unjoined(tmp_path):
    samples = sent(read_front(record(beam(), listed([50, 0], [200, 10]), tmp_path / "samples.sql")))
    document = json.loads(Path("front.json").read_text("utf-8"))
    del document["sampled"]  # as earlier releases wrote it
    Path("old.json").write_text(json.dumps(document))
    assert not samples._knows_its_gaps and not read_front("old.json")._knows_its_gaps
    assert main(["show", "front.json", "samples.sql", "--min", "mass", "--max", "stiffness"]) == 0


def test_a_merged_point_starts_with_its_own_models_design():
    sent(merged())
    designs = [next(iter(group.values.values())).tolist() for group in read_designs("front.json", [], [])]
    assert designs == [[[1, 1]], [[2, 2]], [[3, 3]], [[3.5, 3.5, 3.5]]]


def test_the_commands_take_it_under_any_name(capsys):
    line([1.0, 2], [9.0, 6]).export("a.json")
    line([3.0], [2.0]).export("b.json")
    Path("b.txt").write_bytes(b"\xef\xbb\xbf\r\n" + Path("b.json").read_bytes())
    assert main(["export", "a.json", "b.txt", "-o", "both.json"]) == 0
    assert read_front("both.json").sources == ("a", "a", "b")
    assert main(["show", "both.json"]) == main(["plot", "both.json"]) == main(["report", "both.json"]) == 0
    assert "b wins at 1 of its 1 points" in capsys.readouterr().out
    assert main(["export", "a.json", "-o", "a.json"]) == 1


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda document: document.pop("producer"), "is not the JSON of a front"),
        (lambda document: document.update(format=99), "Upgrade openmdao_pp"),
        (lambda document: document.update(preferred=10), "damaged"),
        (lambda document: document.update(message=3), "damaged"),
        (lambda document: document.update(added=["price"]), "damaged"),
        (lambda document: document["points"][1]["values"].pop("span"), "damaged"),
        (lambda document: document["points"][1]["values"]["twist"].pop(), "damaged"),
        (lambda document: document["points"][1]["objectives"].pop(), "damaged"),
        (lambda document: document["units"].update(span="m.real"), "not a unit"),
        (lambda document: document["objectives"][0]["preference"].update(units="kg.real"), "not a unit"),
    ],
)
def test_a_spoilt_file_gets_one_clear_error(spoil, words):
    hyperbola().export("front.json")
    spoil(document := json.loads(Path("front.json").read_text("utf-8")))
    Path("front.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"'front.json' .*{words}"):
        read_front("front.json")


def test_a_cut_file_and_arguments_that_do_not_apply():
    hyperbola().export("front.json")
    Path("cut.json").write_bytes(Path("front.json").read_bytes()[:900])
    with pytest.raises(ValueError, match="truncated"):
        read_front("cut.json")
    with pytest.raises(ValueError, match="has no run 'coarse'"):
        read_front("front.json", "coarse")
    with pytest.raises(ValueError, match="an exported front, whose objectives are fixed"):
        read_front("front.json", objectives={"span": "min"})
