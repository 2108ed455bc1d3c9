"""The engine's structures and enumerations for ctypes, read from the headers that define them."""

import ctypes
import re
from typing import Any

from almdsl.emit.engine import runtime_text

_HEADERS = (
    *("base/arena.h", "model/problem.h", "session/options.h"),
    *("drivers/sensitivity.h", "apps/almdsl.h"),
)
_TEXT = re.sub(
    r"/\*.*?\*/",
    "",
    "".join(map(runtime_text, _HEADERS)),
    flags=re.S,
)
_TYPES: dict[str, Any] = {
    "alm_index": ctypes.c_int32,
    "alm_real": ctypes.c_double,
    "size_t": ctypes.c_size_t,
    "alm_kernel": ctypes.c_void_p,
    "alm_callback": ctypes.c_void_p,
    "alm_hook": ctypes.c_void_p,
}
for _body, _name in re.findall(r"typedef struct (?:\w+ )?\{(.*?)\} (\w+);", _TEXT, flags=re.S):
    _fields = [
        (field, ctypes.c_void_p if pointer else _TYPES[kind])
        for kind, pointer, field in re.findall(r"(\w+) (\*?)(\w+);", _body)
    ]
    _TYPES[_name] = type(_name, (ctypes.Structure,), {"_fields_": _fields})


def structure(name: str) -> Any:
    return _TYPES[name]


def enumeration(first: str, prefix: str) -> dict[str, int]:
    """The enumeration that starts with `first`, by lower-case names without their prefix."""
    body = re.search(rf"enum \{{\s*({first}\b.*?)\}};", _TEXT, flags=re.S)
    assert body is not None
    items = re.findall(r"(\w+)(?:\s*=\s*(\d+))?", body.group(1))
    return {
        name.removeprefix(prefix).lower(): int(value or place)
        for place, (name, value) in enumerate(items)
    }


STATUSES = list(enumeration("ALM_SOLVED", "ALM_"))
STARTS = enumeration("ALM_START_COLD", "ALM_START_")
RULES = enumeration("ALM_RULE_POWER", "ALM_RULE_")
NOTES = enumeration("ALM_FOUND_FEASIBLE_START", "ALM_")
DISPLAYS = enumeration("ALM_DISPLAY_NONE", "ALM_DISPLAY_")
SUMMARY = enumeration("ALM_SUMMARY_STATUS", "ALM_SUMMARY_")
DEGENERACIES = enumeration("ALM_WEAKLY_ACTIVE", "ALM_")
