"""`almdsl fmt` changes only white space, and a second run changes nothing."""

import random
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import EXAMPLES, ROOT, command

import almdsl
from almdsl.cli import main
from almdsl.editing.formatting.format import formatted
from almdsl.errors import Source
from almdsl.front.alm.syntax.tokens import tokens_of
from almdsl.ir.printing.statements import program_text

MODELS = sorted([*EXAMPLES.glob("*.alm"), *(ROOT / "tests" / "status").glob("[ab]*.alm")])
LAYOUTS = {
    "param  n:=3 ;var x{1 .. n-1}>=- 1,<=+2;": "param n := 3;\nvar x{1..n-1} >= -1, <= +2;",
    "c{i in S:i>1&&!(i=2)}:x[ i - 1, : ]<=3;": "c {i in S: i > 1 && !(i = 2)}: x[i-1,:] <= 3;",
    "minimize f:sum{i in S}a*b+c * ( d )^ 2;": "minimize f: sum {i in S} a*b + c * (d)^2;",
    "maximize f:<<3;1,2>>x.lb-if a then-1 else 2;": (
        "maximize f: <<3; 1, 2>> x.lb - if a then -1 else 2;"
    ),
    "def f(a){c=a;return[c,\na];}": "def f(a) {\n    c = a;\n    return [c,\n            a];\n}",
    "var y=f(\n1,\n2\n);": "var y = f(\n    1,\n    2\n);",
    "repeat\n{if a then{solve;}\nelse break;}\nwhile a;": (
        "repeat {\n    if a then {\n        solve;\n    } else break;\n} while a;"
    ),
    "\n\nvar x;\n\n\n\nvar  y;   # kept\n          # in line\n  # own": (
        "var x;\n\nvar y;    # kept\n          # in line\n# own"
    ),
    "c: x # why\n<= /* so */ 1;": "c: x # why\n    <= /* so */ 1;",
    "param A := [[  1,  0],\n[-10, 25]];": "param A := [[  1,  0],\n            [-10, 25]];",
    "data;  set S:=a   b;\n param: p  q :=\n a     1  2 ; # c": (
        "data;\nset S:=a   b;\n param: p  q :=\n a     1  2 ; # c"
    ),
    "include a.inc\nprint  'a  b';end;\n any  text": (
        "include a.inc\nprint  'a  b';\nend;\n any  text"
    ),
    'import "c.alm"as c {i in S}with m=2,k=i;var y=c[1].f (2);': (
        'import "c.alm" as c{i in S} with m = 2, k = i;\nvar y = c[1].f(2);'
    ),
    "def f(s){[q,v]=s;for{i in S}{q[i+1]=v;}return q;}": (
        "def f(s) {\n    [q, v] = s;\n    for {i in S} {\n"
        "        q[i+1] = v;\n    }\n    return q;\n}"
    ),
    "set S := 1. .. .5;": "set S := 1. .. .5;",
}


def format_text(text):
    return formatted(Source("model.alm", text))


@pytest.mark.parametrize(("written", "wanted"), LAYOUTS.items())
def test_the_style(written, wanted):
    assert format_text(written) == format_text(wanted + "\n") == wanted + "\n"


def test_a_long_line_breaks_at_its_loosest_operator():
    term = "sin(alpha + beta + gamma + delta)"
    lines = format_text(f"minimize f: {' + '.join([term] * 6)};").splitlines()
    assert max(map(len, lines)) <= 100
    assert [line[:9] for line in lines[1:]] == ["    + sin"] * 2


def scrambled(text, rng):
    """With other white space, and comments, where there was a space between tokens."""
    pieces, end, may_change = [], 0, False
    for token in tokens_of(Source("model.alm", text)):
        gap = text[end : token.start]
        if may_change and gap == " ":
            gap = rng.choice([" "] * 12 + ["   ", "\t", "\n", "\n\n\n  ", " # a\n", " /* b */ "])
        pieces += [gap, token.text]
        end, may_change = token.end, not token.text[0].isalpha()
    return "".join(pieces) + text[end:]


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_meaning_and_comments_are_kept_and_a_second_run_changes_nothing(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    written = scrambled(path.read_text(), random.Random(path.stem))
    text = format_text(written)
    assert format_text(text) == text
    assert re.findall(r"#.*\S|/\*", text) == re.findall(r"#.*\S|/\*", written)
    assert "".join(text.split()) == "".join(written.split())
    data = [p for p in path.parent.glob(f"{path.stem}.*") if p.suffix in (".csv", ".dat", ".json")]
    before, after = (almdsl.loads(own, data).program for own in (path.read_text(), text))
    assert len({re.sub(r"alm:\d+", "", program_text(own)) for own in (before, after)}) == 1


def test_check_changes_nothing_and_a_bad_file_stops_no_other(folder):
    Path("models").mkdir()
    for name, text in {"bad": "var x", "good": "var x;\n", "untidy": "var  x ;"}.items():
        Path(f"models/{name}.alm").write_text(text)
    outcome = command("fmt", "--check", "models/good.alm", "models/untidy.alm")
    assert (outcome.exit_code, outcome.stdout) == (1, "would format models/untidy.alm\n")
    assert "-var  x ;\n+var x;" in command("fmt", "--diff", "models/untidy.alm").stdout
    assert Path("models/untidy.alm").read_text() == "var  x ;"
    outcome = command("fmt", "models")
    assert (outcome.exit_code, "bad.alm:1:6: error" in outcome.stderr) == (2, True)
    assert [p.read_text() for p in sorted(Path("models").iterdir())] == ["var x", *["var x;\n"] * 2]
    assert command("fmt", "--check", "models/untidy.alm").exit_code == 0
    assert command("fmt", "missing.alm").exit_code == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_keeps_its_encoding_line_ends_mode_and_links(encoding, folder):
    Path("m.alm").write_bytes("# Zürich\r\nvar  x;\r\n".encode(encoding))
    Path("m.alm").chmod(0o640)
    Path("link.alm").symlink_to("m.alm")
    assert command("fmt", "link.alm").exit_code == 0
    assert Path("m.alm").read_bytes() == "# Zürich\r\nvar x;\r\n".encode(encoding)
    assert (Path("link.alm").is_symlink(), Path("m.alm").stat().st_mode & 0o777) == (True, 0o640)


def test_letters_that_cannot_be_read_are_never_lost(folder):
    content = "set  S := {'гречка'};".encode("cp1251")
    Path("m.alm").write_bytes(content)
    assert "unknown encoding" in command("fmt", "m.alm").stderr
    assert Path("m.alm").read_bytes() == content


def test_standard_input():
    assert CliRunner().invoke(main, ["fmt", "-"], input="var  x ;").stdout == "var x;\n"
