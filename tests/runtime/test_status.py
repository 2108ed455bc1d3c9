"""Hard models that state their own answers, in the first lines of each file in status/:

# expect: solved 2.5    the status, and the objective to a relative 1e-4; `or` joins fair ones
# expect: refused WORD  bad input, with WORD in the message
# at: x = 1, y = 2      values of variables, to a relative 1e-3
# names: a b            the messages name these, and with `spares:` they do not
"""

import re

import pytest
from helpers import ROOT, document

MODELS = sorted((ROOT / "tests" / "status").glob("*.alm"))


def stated(path):
    return dict(re.findall(r"^# (expect|at|names|spares): (.*)", path.read_text(), re.MULTILINE))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_the_stated_answer(path):
    wanted, found = stated(path), document("solve", path)
    outcomes = [outcome.split() for outcome in wanted["expect"].split(" or ")]
    status, *detail = next((fair for fair in outcomes if fair[0] == found["status"]), outcomes[0])
    said = " ".join(f"{message['message']} {message['remedy']}" for message in found["messages"])
    words = set(re.findall(r"\w+", said))
    if status == "refused":
        assert (found["status"], set(detail) <= words) == ("invalid_input", True)
        return
    assert found["status"] == status
    for objective in map(float, detail):
        assert found["objective"] == pytest.approx(
            objective, rel=1e-4, abs=0 if objective else 1e-12
        )
    values = found["variables"] | found["defined"]
    for label, value in re.findall(r"(\w+(?:\[.*?\])?) = ([^,\s]+)", wanted.get("at", "")):
        assert values[label] == pytest.approx(float(value), rel=1e-3, abs=0)
    assert set(wanted.get("names", "").split()) <= words
    assert words.isdisjoint(wanted.get("spares", "").split())
