"""A Pygments lexer for .alm files."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

from almdsl.front.alm.evaluation.calls import FUNCTION_NAMES

KEYWORDS = """set param var input minimize maximize def return solver include data check let fix
    unfix drop restore for repeat while until break continue if then else default integer binary
    symbolic ordered circular dimen typical sum prod setof forall exists import as with
    horizon time state control over""".split()  # noqa: SIM905
WORD_OPERATORS = "in within not and or by div mod less union inter diff symdiff cross".split()  # noqa: SIM905


class AlmLexer(RegexLexer):
    name = "almdsl"
    aliases: ClassVar[list[str]] = ["alm", "almdsl"]
    filenames: ClassVar[list[str]] = ["*.alm"]
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Text.Whitespace),
            (r"#.*", Comment.Single),
            (r"/\*[\s\S]*?\*/", Comment.Multiline),
            (r'"[^"\n]*"|\'[^\'\n]*\'', String),
            (r"subj(ect)?\s+to\b|s\.t\.", Keyword),
            (words(KEYWORDS, suffix=r"\b"), Keyword),
            (words(FUNCTION_NAMES, suffix=r"(?=\s*[({])"), Name.Builtin),
            (words(WORD_OPERATORS, suffix=r"\b"), Operator.Word),
            (r"(Infinity|pi)\b", Keyword.Constant),
            (r"(\d+(\.(?!\.)\d*)?|\.\d+)([eEdD][-+]?\d+)?", Number),
            (r"\w+", Name),
            (r":=|\.\.", Operator),
            (r"[()\[\]{},;:]", Punctuation),
            (r".", Operator),
        ]
    }
