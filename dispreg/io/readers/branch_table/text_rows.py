"""The cells of a text file, whether a separator or only spaces stand between them."""

from __future__ import annotations

import re
from collections import Counter

from dispreg.io.readers.branch_table.blocks import Row
from dispreg.io.readers.branch_table.cells import is_number
from dispreg.io.readers.branch_table.headers import meanings
from dispreg.io.readers.spreadsheet.rows import separated_rows

SPACES = " "

# A # that a separator follows heads a column of row numbers.
_COMMENT = re.compile(r"^[^\S\n]*+(?:%++|#++(?![,;\t|])|//|!)[^\S\n]*+(.*)", re.MULTILINE)
_RULE = re.compile(r"^[-=_+|: \t]{3,}$", re.MULTILINE)
_SAMPLE_LINES = 200
_MOST_WORDS = 60


def text_rows(text: str) -> tuple[str, list[Row]]:
    """The separator, and the rows with their line numbers."""
    text = _RULE.sub("", _COMMENT.sub(_uncommented, text))
    lines = text.split("\n")
    if _is_spaced(lines[:_SAMPLE_LINES]):
        return SPACES, _spaced_rows(lines)
    separator, rows = separated_rows(text)
    return separator, list(rows)


def _uncommented(comment: re.Match[str]) -> str:
    """The text of a comment, which may be the header. A commented-out row of numbers gives ""."""
    return "" if any(map(is_number, re.split(r"[\s,;|]+", comment[1]))) else comment[1]


def _words(line: str) -> list[str]:
    return re.split("[%#]", line)[0].strip().rstrip(";").split()


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces part the numbers. Tabs count as spaces only where they align, since two may hold an empty cell."""
    numbered = [line for line in lines if re.search(r"\d", line)]
    spaced = [
        line
        for line in numbered
        if sum(map(is_number, words := _words(line))) >= 2 and not re.search(r"[;|]|, |,$", " ".join(words))
    ]
    if 2 * len(spaced) <= len(numbered):
        return False
    tabbed = [line.rstrip() for line in spaced if "\t" in line.strip()]
    if len(tabbed) < len(spaced) or any(re.search(r"\d +\d+[.,]|\d +\d{1,2}\b|;$", line) for line in tabbed):
        return True
    return len({len(_words(line)) for line in tabbed}) == 1 < len({line.count("\t") for line in tabbed})


def _spaced_rows(lines: list[str]) -> list[Row]:
    rows: list[Row] = []
    texts: list[tuple[int, str]] = []
    split = [_words(line) for line in lines]
    for at, (line, words) in enumerate(zip(lines, split, strict=True)):
        if words and _is_data(words):
            if texts:
                width = Counter(len(below) for below in split[at : at + 3] if below).most_common(1)[0][0]
                rows += [(number, _header_cells(text, width)) for number, text in texts]
            rows.append((at + 1, words))
            texts = []
        elif line.strip():
            texts.append((at + 1, line.strip()))
    return rows + [(number, [text]) for number, text in texts]


def _is_data(words: list[str]) -> bool:
    """A title may hold a number too, as in "IEEE 33 bus system", but it is mostly words."""
    numbers = sum(map(is_number, words))
    return 2 * numbers >= len(words) or (is_number(words[0]) and numbers > 1)


def _header_cells(text: str, width: int) -> list[str]:
    """The line cut into ``width`` column names. A line that cannot be cut so is a title, and stays one cell."""
    if any(map(is_number, re.sub(r"[(\[].*?[)\]]", "", text[:1000]).split())) and not re.search(r"\s{2}|\t", text):
        return [text]
    if len(cells := re.split(r"\s{2,}|\t", text)) == width:
        return cells
    words = re.findall(r"[^\s(\[]*\s*[(\[][^)\]]*[)\]]|\S+", text[:1000])
    if len(words) == width:
        return words if any(map(meanings, words)) else [text]
    cells = []
    for word in words[:_MOST_WORDS]:
        if cells and _continues(cells[-1], word):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells if len(cells) == width and any(map(meanings, cells)) else [text]


def _continues(name: str, word: str) -> bool:
    """Whether ``word`` belongs to the column name before it, as in "Sending Bus" and "Branch No."."""
    if name.endswith((")", "]")):
        return False
    before, after = meanings(name).keys(), meanings(f"{name} {word}").keys()
    return bool(after & before if before else after) or word.casefold() in ("no", "no.", "number", "id")
