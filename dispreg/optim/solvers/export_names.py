"""Names that LP and MPS files can hold, and the key that leads back to the user's own."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from dispreg.optim.model.blocks import Cones, Rows, Variables
from dispreg.optim.model.model import Model

_LONGEST_WORD = 64
_KEY_PIECE = 24  # characters on one line of the key, each up to 12 bytes: some readers cut long lines


class FileNames:
    """Names that are unique in the file, and that no reader can take for a number, a keyword or a new line."""

    def __init__(self, model: Model) -> None:
        blocks: list[Variables | Rows | Cones] = [*model.variables.values(), *model.rows.values()]
        blocks += model.cones.values()
        self._blocks = _words((block.name for block in blocks), _leading_word)
        self._labels = _words((str(label) for block in blocks for label in block.labels), _word)
        self._uses: Counter[str] = Counter()

    def new(self, block: str, label: object, side: str = "") -> str:
        name = f"{self._blocks[block]}({self._labels[str(label)]}){side}"
        self._uses[name] += 1
        return name if self._uses[name] == 1 else f"{name}.{self._uses[name]}"

    def key(self) -> Iterator[str]:
        """``block word = "text"`` or ``label word = "text"``, in JSON. A long text goes on in lines with ``+=``."""
        for kind, words in (("block", self._blocks), ("label", self._labels)):
            for text, word in words.items():
                for start in range(0, len(text) or 1, _KEY_PIECE) if word != text else ():
                    yield f"{kind} {word} {'+=' if start else '='} {_quoted(text[start : start + _KEY_PIECE])}"


def _words(texts: Iterable[str], spell: Callable[[str], str]) -> dict[str, str]:
    """A different word for each text. One that needs no respelling has first claim."""
    words = {text: spell(text) for text in dict.fromkeys(texts)}
    uses = Counter(word for text, word in words.items() if word == text)
    for text, word in words.items():
        if word != text:
            uses[word] += 1
            words[text] = word if uses[word] == 1 else f"{word}.{uses[word]}"
    return words


def _word(text: str) -> str:
    """Accents are dropped, and letters of other scripts are given by their code points."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spelt = "".join(f"u{ord(c):04X}" if c.isalnum() and not c.isascii() else c for c in letters)
    return re.sub(r"[^A-Za-z0-9_]+", "_", spelt)[:_LONGEST_WORD]


def _leading_word(text: str) -> str:
    word = _word(text)
    return f"_{word}" if re.match(r"\d|$|inf|nan|e([\de]|$)", word, re.IGNORECASE) else word


def _quoted(text: str) -> str:
    return '"' + "".join(json.dumps(c, ensure_ascii=not c.isprintable())[1:-1] for c in text) + '"'
