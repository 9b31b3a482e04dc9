"""TOML text to plain tables, with errors that show the line. tomlkit parses ten times as slowly as tomllib."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from dispreg.base.errors import Fault, InputError, raise_faults
from dispreg.base.files import PathLike
from dispreg.base.text import MAX_TEXT_BYTES, SAVE_AS_UTF8, UNDECODED, read_text, reading
from dispreg.data.network import MAX_BUSES

MAX_NESTING = 32

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|\'\'\'(?:[^']|'(?!''))*+'{0,5}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*''',
    re.DOTALL,
)
_HINTS = (
    (UNDECODED, SAVE_AS_UTF8),
    ("^```", "Delete this line, which only marks the text as code."),
    (r"[\u201c\u201d\u2018\u2019]", "Use straight quotes."),
    (r"[\u00a0\u200b\u202f\u3000]", "Replace the invisible special space by an ordinary one."),
    (r"\u2212|\u2013", "Use the plain minus sign."),
    (r'"[^"]*\\', "Write a path with / or in 'single quotes'."),
    (r"=\s*[-+]?\d+,\d", "Use a point for decimals."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the decimal point."),
    (r"=\s*-?(True|False|TRUE|FALSE|Inf|INF)\b", "Write true, false and inf in lower case."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
)


def read_toml(path: PathLike) -> dict[str, Any]:
    with reading(path):
        return parse_toml(read_text(path, MAX_TEXT_BYTES))


def parse_toml(text: str) -> dict[str, Any]:
    code = _STRING_OR_COMMENT.sub("s", text)
    _refuse_too_many_buses(code)
    _refuse_deep_nesting(code)
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:120]
        remedy = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Mend that line.")
        if re.match("Cannot (declare|overwrite)", str(error)):
            remedy = "Give each key once, and double brackets to a table that repeats."
        raise InputError(Fault(f"is not valid TOML: {str(error)[:200]}: {line!r}", remedy)) from None
    if UNDECODED in text:
        raise_faults(_undecoded(document, ""))
    return document


def _refuse_too_many_buses(code: str) -> None:
    """Before the parse, which is slow. Only a bus has the key id."""
    count = max(len(re.findall(pattern, code)) for pattern in (r"id(?<![\w-]id)[ \t]*=", r"\[\[[ \t]*bus[ \t]*\]\]"))
    if count > MAX_BUSES:
        raise InputError(Fault(f"has {count} buses", f"The limit is {MAX_BUSES}."))


def _refuse_deep_nesting(code: str) -> None:
    """tomllib recurses into brackets, and takes quadratic time over a dotted key."""
    depth = deepest = 0
    for bracket in re.findall(r"[][{}]", code):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    if deepest > MAX_NESTING or re.search(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}", code):
        raise InputError(Fault("is nested too deeply", f"The limit is {MAX_NESTING} levels."))


def _undecoded(value: Any, key: str) -> Iterator[Fault]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _undecoded(name, "key")
            yield from _undecoded(item, name)
    elif isinstance(value, list):
        for item in value:
            yield from _undecoded(item, key)
    elif isinstance(value, str) and UNDECODED in value:
        yield Fault("holds characters of an unknown code page", SAVE_AS_UTF8, field=key, value=value)
