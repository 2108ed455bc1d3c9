"""`almdsl lsp`, through its protocol and in Neovim."""

import asyncio
import json
import os
import shlex
import sys
from pathlib import Path

import pytest
from helpers import EXAMPLES, ROOT, command, needs, run

from almdsl import limits
from almdsl.editing.server import lookup
from almdsl.editing.server.document import Library, Names
from almdsl.editing.server.evaluation import evaluate
from almdsl.editing.server.worker import Worker
from benchmarks.editor_client import Client

MODEL = """\
param N := 4;
# The state at each step.
var x{0..N, 1..2} >= -N, <= 2*N;
var u{0..N-1};  # in ```newtons```
def rate(s, force) = [s[2], force];
minimize effort: sum {k in 0..N-1} u[k]^2;
subject to motion {k in 0..N-1}: x[k+1,:] = x[k,:] + rate(x[k,:], u[k]);
"""


@pytest.fixture(scope="module")
def client():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        client = Client({"textDocument": {"hover": {"contentFormat": ["markdown"]}}})
    yield client
    assert client.exit() == 0


@pytest.fixture
def uri(client, folder):
    yield (uri := (folder / "my model.alm").as_uri())
    client.close(uri)


def start_of(item):
    return item["range"]["start"]["line"], item["range"]["start"]["character"]


def summary(diagnostics):
    return [(*start_of(item), item["message"].partition("\n")[0]) for item in diagnostics]


def labels(client, uri, *place):
    return {item["label"] for item in client.ask("completion", uri, *place)}


def test_several_errors_come_and_go_with_edits(client, uri):
    text = "var x\nvar y >= ;\r\nminimize f: /* \U0001f600 */ x + y + zed;\nc: sine(x) <= 1;"
    assert summary(client.open(uri, text)) == [
        (0, 5, "this statement has no end"),
        (1, 9, "unexpected `;`"),
        (2, 29, "`zed` is not declared"),
        (3, 3, "there is no function `sine`"),
    ]
    assert len(client.edit(uri, ";", (0, 5), (0, 5))) == 3
    assert client.edit(uri, MODEL) == []


def test_mistakes_that_need_evaluation_follow_and_move_with_their_statement(client, uri):
    assert client.open(uri, MODEL + "c: u[N] = 0;\nd: x[0,:] = [1, 2, 3];\nvar broken") != []
    found = summary(client.diagnostics(uri))
    assert [item[0] for item in found] == [7, 8, 9]
    assert found[0] == (7, 3, "u[4] does not exist")
    assert summary(client.edit(uri, "\n\n", (0, 0), (0, 0)))[0] == (9, 3, "u[4] does not exist")


def test_hover_shows_shape_bounds_and_comment_even_in_a_half_typed_file(client, uri):
    client.open(uri, MODEL + "subject to more {k in 0..N: x[k,")
    text = client.ask("hover", uri, 6, 33)["contents"]["value"]
    wanted = "# The state at each step.", "var x{0..N, 1..2}", "shape 5 x 2", "bound -4", "bound 8"
    assert [part for part in wanted if part not in text] == []
    assert client.ask("hover", uri, 5, 35)["contents"]["value"].startswith("``````alm\n# in ```")
    client.edit(uri, "7", (0, 11), (0, 12))
    assert "shape 8 x 2" in client.ask("hover", uri, 6, 33)["contents"]["value"]
    assert client.ask("hover", uri, 1, 8) is None
    assert client.ask("hover", uri, 99, 0) is None


def test_definitions_of_names_indices_arguments_and_files(client, uri, folder):
    Path("shared.alm").write_text("\nparam mass := 2;")
    client.open(uri, MODEL + 'include "shared.alm";\nc: u[0] <= mass;')
    for asked, wanted in {(6, 54): (4, 4), (6, 35): (6, 19), (4, 30): (4, 12)}.items():
        assert start_of(client.ask("definition", uri, *asked)) == wanted
    found = client.ask("definition", uri, 8, 12)
    assert (found["uri"], start_of(found)) == ((folder / "shared.alm").as_uri(), (1, 6))
    assert client.ask("definition", uri, 7, 12)["uri"] == found["uri"]


def test_an_included_file_is_read_as_it_stands_in_the_editor(client, uri, folder):
    other = (folder / "other.alm").as_uri()
    assert "cannot read" in client.open(uri, "include other.alm;\nvar x <= top;")[0]["message"]
    Path("other.alm").write_text("param top := 1;")
    client.edit(uri, "include other.alm;\nvar x <= top; ")
    assert client.diagnostics(uri) == []
    client.open(other, "param tops := 1;")
    assert "did you mean `tops`" in client.diagnostics(uri)[0]["message"]
    client.close(other)


def test_names_in_modules(client, uri):
    Path("cart.alm").write_text("param n := 2;\nvar x{1..n} <= n;  # metres\nc: x[3] = 0;")
    assert client.open(uri, 'import "cart.alm" as cart with n = 3;\nvar y = cart.x[1];') == []
    text = client.ask("hover", uri, 1, 13)["contents"]["value"]
    assert ("# metres" in text, "3 members" in text) == (True, True)
    assert start_of(client.ask("definition", uri, 1, 13)) == (1, 4)
    assert labels(client, uri, 1, 13) == {"n", "x", "c"}
    client.edit(uri, "2", (0, 35), (0, 36))
    ((line, column, message),) = summary(client.diagnostics(uri))
    assert (line, column, "cart.alm:3" in message) == (0, 7, True)


def test_completion_follows_the_grammar(client, uri):
    client.open(uri, MODEL + "mini\nvar v ty\nvar w = sum {step in 0..N} s\nvar z = u[0].")
    assert {"minimize", "subject to", "var"} <= (words := labels(client, uri, 7, 4))
    assert not {"sin", "x", "then"} & words
    assert {"typical", "integer"} <= labels(client, uri, 8, 8)
    assert {"step", "sin", "sum", "x", "rate"} <= (words := labels(client, uri, 9, 28))
    assert "var" not in words
    assert {"lb", "ub"} <= labels(client, uri, 10, 13)


def test_formatting_and_symbols(client, uri):
    client.open(uri, "var  x ;param p;")
    asked = {"textDocument": {"uri": uri}, "options": {"tabSize": 4, "insertSpaces": True}}
    assert client.request("textDocument/formatting", asked)[0]["newText"] == "var x;\nparam p;\n"
    symbols = client.request("textDocument/documentSymbol", {"textDocument": {"uri": uri}})
    assert [symbol["name"] for symbol in symbols] == ["x", "p"]
    client.edit(uri, "var  x")
    assert not client.request("textDocument/formatting", asked)


def test_a_script_is_never_run(client, uri, folder):
    script = "var x; param n default 0; let n := 1; c: [x][n] = 1;\n"
    script += "repeat { solve; printf 'a' > 'out.txt'; };"
    assert client.open(uri, script) == client.diagnostics(uri) == []
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.alm")), ids=lambda path: path.stem)
def test_an_example_has_no_error_even_without_its_data(path):
    library, text = Library(), path.read_text()
    assert Names(library.edit(path, text), library).findings() == []
    assert [f for f in evaluate(str(path), text, {})["findings"] if f[3] == "error"] == []


def test_every_start_of_a_model_is_answered():
    library, path = Library(), Path("model.alm")
    text = MODEL + "for {k in 1..2} { if k > 1 then { solve; } else let u[k] := <<1; 0, 1>> k; }\n"
    text += "data; param N := 3; /* the 'end' */ end; (("
    for length in range(len(text) + 1):
        names = Names(library.edit(path, text[:length]), library)
        assert len(names.sound_text()) == length
        assert all(0 <= found.start <= length for found in names.findings())
        list(lookup.suggestions(names, length))
        if declaration := lookup.declaration_at(names, length):
            assert declaration.span.text in lookup.description(declaration, "")
    assert names.findings() == []


def test_an_evaluation_that_takes_too_long_is_ended(monkeypatch):
    request = {"name": "model.alm", "text": "var x{1..3};", "unsaved": {}}
    worker = Worker()
    with monkeypatch.context() as patch:
        patch.setattr(limits, "EDITOR_SECONDS", 0.001)
        assert asyncio.run(worker.evaluate(**request)) is None
    monkeypatch.setattr(limits, "EDITOR_SECONDS", 100)
    assert "3 members" in asyncio.run(worker.evaluate(**request))["facts"]["x"]
    worker.end()


def test_without_pygls_the_remedy_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "almdsl.editing.server.protocol", None)
    outcome = command("lsp")
    assert (outcome.exit_code, "`lsp` extra" in outcome.stderr) == (2, True)


IN_NEOVIM = """
vim.cmd("edit model.alm")
vim.api.nvim_buf_set_lines(0, -1, -1, false, { "c:x[0,1]<=Nn;" })
vim.wait(30000, function() return #vim.diagnostic.get(0) > 0 end)
local seen = { error = vim.diagnostic.get(0)[1].message }
vim.api.nvim_win_set_cursor(0, { 8, 2 })
local place = vim.lsp.util.make_position_params(0, "utf-16")
local _, answer = next(vim.lsp.buf_request_sync(0, "textDocument/hover", place, 30000))
seen.hover = answer.result.contents.value
if vim.lsp.buf.format then vim.lsp.buf.format({ timeout_ms = 30000 })
else vim.lsp.buf.formatting_sync(nil, 30000) end
seen.lines = vim.api.nvim_buf_get_lines(0, 7, -1, false)
vim.api.nvim_win_set_cursor(0, { 8, 3 })
vim.cmd("normal gd")
vim.wait(30000, function() return vim.api.nvim_win_get_cursor(0)[1] < 8 end)
seen.cursor = vim.api.nvim_win_get_cursor(0)
vim.fn.writefile({ vim.fn.json_encode(seen) }, "seen.json")
"""


@needs("nvim")
def test_in_neovim(folder):
    Path("model.alm").write_text(MODEL)
    Path("steps.lua").write_text(IN_NEOVIM)
    Path("almdsl").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m almdsl "$@"\n')
    Path("almdsl").chmod(0o755)
    homes = dict.fromkeys((f"XDG_{kind}_HOME" for kind in ("DATA", "STATE", "CONFIG")), str(folder))
    paths = {"PATH": f"{folder}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    options = "--headless", "-n", "-i", "NONE", "-u", ROOT / "editors" / "neovim" / "almdsl.lua"
    steps = "-c", "luafile steps.lua", "-c", "quitall!"
    run("nvim", *options, *steps, env=os.environ | homes | paths, input="", timeout=120)
    seen = json.loads(Path("seen.json").read_text())
    assert seen["error"].startswith("`Nn` is not declared")
    assert "The state at each step" in seen["hover"]
    assert (seen["lines"], seen["cursor"]) == (["c: x[0,1] <= Nn;"], [3, 4])
