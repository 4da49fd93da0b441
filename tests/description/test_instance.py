import json
from fractions import Fraction
from pathlib import Path

import pytest

import sia_testbed

TEXT = """{
"capacity": [[10, 10],
             [10, 10]],
"demand": [[4, 1],
           [9, 0]],
"unit_cost": [[1, 1], [2, 2]],
"activation_cost": [0.1, 0.2]
}"""


def solved(text, encoding="utf-8"):
    Path("i.json").write_text(text, encoding)
    return sia_testbed.solve("i.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_instance_is_solved(encoding):
    plan = solved(TEXT.replace("\n", "\r\n"), encoding)
    assert (Fraction(str(plan.cost)), plan.splits, plan.status) == (Fraction("17.4"), 1, "optimal")


def test_costs_may_depend_on_the_service():
    document = json.loads(TEXT)
    document["unit_cost"] = [[[1, 1], [5, 5]], [[5, 5], [1, 1]]]
    document["activation_cost"] = [[1, 50], [50, 2]]
    plan = solved(json.dumps(document))
    assert plan.cost == 17
    assert plan.to_dict()["allocation"] == [[[4, 1], [0, 0]], [[0, 0], [9, 0]]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[9, 0]", "[9]", r":5: demand\[1\]: 1 entries, but there are 2 resources"),
        (
            "[9, 0]",
            "[9, -1]",
            r":5: demand\[1\]\[1\]: -1 is not a number from 0 to 1e\+12; give 0 or more$",
        ),
        (
            "[9, 0]",
            "[9, Infinity]",
            ":5: .* Infinity is not .*; give less; where you mean no limit",
        ),
        ("[9, 0]", "[9, 0.5]", ":5: .* not a whole number"),
        ("[9, 0]", '[9, "1"]', ":5: .* without quotes"),
        ("[9, 0]", "[9, true]", ":5: .* true is not a number"),
        ("0.2", "NaN", r":7: activation_cost\[1\]: NaN"),
        ("[0.1, 0.2]", "[]", ":7: .* one entry per interface"),
        ('"demand"', '"demands"', ':4: unknown key "demands"; did you mean "demand"'),
        ('"unit_cost"', '"demand"', ':6: "demand" is given twice'),
        ("0.2]", "0.2],", ":[78]: not JSON"),
        ("0.2]", '0.2], "services": ["a", "a"]', ':7: .* "a" is used twice'),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, message):
    with pytest.raises(sia_testbed.BadInput, match=f"^i.json{message}"):
        solved(TEXT.replace(old, new))
