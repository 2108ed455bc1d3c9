"""A .nl file that is damaged, or asks for what cannot be solved, gets a clear error."""

import random
from pathlib import PurePath

import pyomo.environ as pyo
import pytest
from helpers import command, document
from nl_files import EVERY_SEGMENT, in_binary, objective_file, saved

import almdsl
from almdsl.front.nl.model import NlModel

pytestmark = pytest.mark.usefixtures("folder")
FORMS = {"text": EVERY_SEGMENT.encode(), "binary": in_binary(EVERY_SEGMENT)}
DAMAGE = {
    ("g3 1 1 0", "var x;"): "1:1: error: this is not a .nl file",
    ("g3", "z3"): "1:1: error: the binary form `z` is not supported",
    (" 3 2 1 0 1", " 3 2 1 0 1 4"): "2:1: error: logical constraints are not supported",
    (" 3 2 1", " 3000000000 2 1"): "2:1: error: the header counts more than the file can hold",
    (" 4 3", " 4 x"): "8:1: error: expected 2 or more counts",
    (" 4 3", " 5 3"): "8:1: error: the `J` segments have 4 terms, but the header says 5",
    ("v0\nn2\nC0", "v3\nn2\nC0"): "18:1: error: this defined variable is used before",
    ("C0\nv3", "C0\nv4"): "21:1: error: a variable cannot be 4 in this file",
    ("C0\nv3", "C0\nv3\nv3"): "22:1: error: expected a segment, since the expression is complete",
    ("C1", "C0"): "20:1: error: the row is given again later",
    ("o16", "o57"): "25:1: error: the operator `round` is not supported",
    ("o16", "o17"): "25:1: error: there is no operator 17",
    ("o54\n3", "o54\n4"): "37:1: error: the expression that ends here lacks operands",
    ("o54\n3", "o54"): "27:1: error: expected a count",
    ("0 1.5", "0 1,5"): "40:3: error: expected a number",
    ("0 1.5", "0 1_5"): "40:3: error: expected a number",
    ("0 1.5", "0 inf"): "40:1: error: expected a finite number",
    ("0 0 2\n", "0 0\n"): "46:1: error: expected as many limits as this kind of bound has",
    ("3\n2 -5\n", "3\n"): "45:1: error: this segment has 2 lines, not 3",
    ("2 -1\n", "0 -1\n"): "50:1: error: this count does not agree with the `J` segments",
}


def error_of(name, **loading):
    with pytest.raises(almdsl.ModelError) as caught:
        almdsl.load(name, **loading)
    return str(caught.value)


def read(content):
    return almdsl.Problem(NlModel(PurePath("model.nl"), bytes(content)))


def test_each_kind_of_damage_is_pointed_at():
    for (good, bad), message in DAMAGE.items():
        assert EVERY_SEGMENT.count(good) == 1, good
        assert message in error_of(saved(EVERY_SEGMENT.replace(good, bad)))


def test_the_command_shows_the_line_and_a_remedy():
    outcome = command("solve", saved(EVERY_SEGMENT.replace("n-3", "n-3.0.1\t#three")))
    assert outcome.exit_code == 2
    assert outcome.stderr.splitlines() == [
        "model.nl:31:2: error: expected a number",
        "  31 | n-3.0.1 #three",
        "     |  ^^^^^^",
        "  help: the file is cut short or damaged; write it again",
    ]


@pytest.mark.parametrize("form", FORMS)
def test_a_file_that_is_cut_anywhere_is_refused(form):
    for length in range(len(FORMS[form]) - (form == "text")):
        with pytest.raises(almdsl.ModelError, match=r"model\.nl"):
            read(FORMS[form][:length])


def test_a_file_with_no_final_newline_is_read_with_a_note():
    whole, bare = read(FORMS["text"]), read(FORMS["text"].rstrip())
    assert bare.start_summary() == whole.start_summary()
    assert "does not end with a newline" in bare.program.notes[0].message
    assert not whole.program.notes


def garbled(content, rng):
    pieces = content.split(b"\n") if rng.random() < 0.5 else None
    words = b"-1 0 1 2 3 9 1e400 1e-400 nan 99999999999 o54 o35 o64 o79 f0 h3:abc F0 L0 S0 # . \0"
    for _ in range(rng.choice([1, 1, 2, 5])):
        items = pieces or [content[k : k + 1] for k in range(len(content))]
        here, there = rng.randrange(len(items)), rng.randrange(len(items))
        word, byte = rng.choice(words.split()), rng.randbytes(1)
        changes = [], [items[there]], [items[here]] * 2, [word], [byte], [items[here][:1] + word]
        items[here : here + 1] = rng.choice(changes)
        content = (b"\n" if pieces else b"").join(items)
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_a_garbled_file_is_read_or_refused_and_nothing_else(form):
    rng, refused = random.Random(form), 0
    for _ in range(700):
        try:
            read(garbled(FORMS[form], rng))
        except almdsl.ModelError as error:
            refused += 1
            assert "model.nl" in str(error)
            assert "help: " in str(error)
    assert refused > 500


def pyomo_file(extend):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.cost = pyo.Objective(expr=(m.x[1] - 0.25) ** 2 + m.x[2])
    extend(m)
    return m.write("model.nl", io_options={"symbolic_solver_labels": True})[0]


@pytest.mark.parametrize("use", ["linear", "in the objective", "in a constraint", "in both"])
def test_an_integer_is_refused_by_name_or_relaxed(use):
    def extend(m):
        m.pumps = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
        m.need = pyo.Constraint(
            expr=m.pumps ** (2 if use in ("in a constraint", "in both") else 1) >= 0.25
        )
        m.other = pyo.Constraint(expr=m.x[2] ** 2 <= 4)
        m.cost.expr += m.pumps ** (2 if use in ("in the objective", "in both") else 1)

    assert "pumps is an integer variable" in error_of(pyomo_file(extend))
    assert 0.2 < document("solve", "model.nl", "--relax-integers")["variables"]["pumps"] < 0.6


def test_an_ordered_set_is_refused():
    name = pyomo_file(lambda m: m.add_component("one", pyo.SOSConstraint(var=m.x, sos=1)))
    assert "x[1] is in a special ordered set" in error_of(name)


def test_an_external_function_is_refused_by_name():
    text = objective_file("f0_1 v0", [1]).replace("_", " ").replace("0 0 0 1", "0 1 0 1")
    text = text.replace("O0", "F0 1 -1 enthalpy\nO0")
    for content in (text, in_binary(text)):
        assert "the external function `enthalpy` is not supported" in error_of(saved(content))


def test_data_and_repeated_names_are_refused():
    assert "has its data in it" in error_of(saved(EVERY_SEGMENT), params={"N": 3})
    assert "has its data in it" in error_of("model.nl", data="more.dat")
    saved("a[1]\nb\na[1]\n", "model.col")
    assert "model.col:3: the name `a[1]` is there twice" in error_of("model.nl")
