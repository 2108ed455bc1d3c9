"""Make a site of pages that are written to be read as plain Markdown, in a checkout.

The README becomes the home page, and each file or folder of the project that a page links to gets a
page of its own. A link that leads nowhere is left as it is, for MkDocs to warn of.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parents[2]
DOCS, README = ROOT / "docs", ROOT / "README.md"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[#)])")
NAMED_BLOCK = re.compile(r"^```(\w+) (\S+)$", re.MULTILINE)
# `<!-- docstrings of Solver: solve export -->`, or `<!-- docstrings of load -->`
DOCSTRINGS = re.compile(r"<!-- docstrings of (\w+):?([\w\s]*)-->")
LEXERS = {".dat": "ampl", ".ld": "text", ".lark": "text", ".csv": "text", ".txt": "cmake"}


def address_of(path: Path) -> str:
    """Where the site has a file or folder of the project."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS) and path.suffix != ".py":
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix()}.md"


def is_of_project(path: Path) -> bool:
    return path.exists() and path.is_relative_to(ROOT)


def relinked(text: str, folder: Path, address: str) -> str:
    """A text whose links start from `folder`, for the page at `address`."""

    def moved(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        if not is_of_project(target):
            return link[0]
        return posixpath.relpath(address_of(target), posixpath.dirname(address) or ".")

    return LINK.sub(moved, text)


def entries_of(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__py")))


def source_page(path: Path) -> str:
    """A folder's list or a file's text."""
    head = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        listed = "".join(f"- [`{entry.name}`]({entry.name})\n" for entry in entries_of(path))
        return head + relinked(listed, path, address_of(path))
    lexer = LEXERS.get(path.suffix, path.suffix[1:])
    return f"{head}``````{lexer}\n{path.read_text(encoding='utf-8').rstrip()}\n``````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    colours = HtmlFormatter(style="friendly").get_token_style_defs(".highlight")
    files.append(File.generated(config, "site/code.css", content="\n".join(colours)))
    waiting = [
        (page.parent / link).resolve()
        for page in (README, *DOCS.glob("*.md"))
        for link in LINK.findall(page.read_text(encoding="utf-8"))
    ]
    while waiting:
        path = waiting.pop()
        if is_of_project(path) and not files.get_file_from_path(address := address_of(path)):
            text, unlisted = source_page(path), InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, address, content=text, inclusion=unlisted))
            waiting += entries_of(path) if path.is_dir() else []
    return files


def docstring_directive(comment: re.Match[str]) -> str:
    members = ", ".join(comment[2].split())
    return f"::: almdsl.{comment[1]}\n    options:\n      members: [{members}]\n"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.abs_src_path is None:
        return markdown
    markdown = NAMED_BLOCK.sub(r'```\1 title="\2"', markdown)
    markdown = DOCSTRINGS.sub(docstring_directive, markdown)
    return relinked(markdown, Path(page.file.abs_src_path).parent, page.file.src_uri)


def on_post_build(config: MkDocsConfig) -> None:
    """A search is for the manual, and the source files would crowd it out."""
    path = Path(config.site_dir, "search", "search_index.json")
    index = json.loads(path.read_text(encoding="utf-8"))
    index["docs"] = [
        entry for entry in index["docs"] if not entry["location"].startswith("source/")
    ]
    path.write_text(json.dumps(index), encoding="utf-8")
