"""Fetch a `.nl` file, and the files of names beside it."""

from pathlib import Path
from typing import Any

from almdsl.front.alm.syntax.files import read_bytes
from almdsl.front.nl.model import NlModel


def nl_model(path: Path, relax_integers: bool, **reading: Any) -> NlModel:
    """`reading` has any further fields of the model."""
    content = read_bytes(path)
    beside = path.with_suffix(".col"), path.with_suffix(".row")
    column_names, row_names = (read_bytes(own) if own.is_file() else b"" for own in beside)
    return NlModel(path, content, column_names, row_names, relax_integers, **reading)
