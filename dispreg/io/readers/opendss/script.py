"""Passing a script to the engine, command by command.

No line reaches it as written. Each is rebuilt with its element and its full names, so that the engine cannot take an
abbreviation, a position or a continuation for anything but what was checked here.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dispreg.base.errors import Fault, InputError, suggest
from dispreg.base.files import record_read
from dispreg.base.text import MAX_TEXT_BYTES, SAVE_AS_UTF8, UNDECODED, decode, read_bytes, reading
from dispreg.io.readers.opendss import allowed
from dispreg.io.readers.opendss.child import now_at
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.injections import disable_open_loads, refuse_grid_forming
from dispreg.io.readers.opendss.paths import find
from dispreg.io.readers.opendss.stated import Place, Stated
from dispreg.io.readers.opendss.words import Word, in_full, named, reads_back, words

_MOST_DEPTH, _MOST_FILES, _MOST_VALUE = 50, 100_000, 2**24
_VARIABLE = re.compile(r"(?<![^\s,|=])@[^\s,|.^]+")
_FILE_KEYS = ("file", "sngfile", "dblfile")
_RECONDUCTOR = ("line1", "line2", "linecode", "geometry", "editstring", "nphases")


class Script:
    """Reads a script's files into an engine, and collects in ``stated`` what the engine does not keep."""

    def __init__(self, engine: DssEngine) -> None:
        self._engine, self.stated = engine, Stated()
        self._folder, self._files = Path(), 0
        self._open: list[Path] = []
        self._variables: dict[str, Word] = {}
        self._kind, self._name = "", ""
        self._place: Place = ("", 0)
        self._in_snapshot_mode, self._opens_loads = True, False
        self._in_duplicate = False  # whether the last command sent defines an element whose name was taken

    def read(self, path: Path) -> None:
        if path.resolve() in self._open or len(self._open) > _MOST_DEPTH or self._files > _MOST_FILES:
            raise InputError(Fault(f"redirects to {path.name} in a loop", "Remove the redirect that leads back."))
        text, self._folder = script_text(path), path.absolute().parent
        self._open.append(path.resolve())
        self._files += 1
        for number, line in lines(text):
            self._place = str(path), number
            now_at(*self._place)
            try:
                self._carry_out(words(line))
            except InputError as error:
                where = {"file": str(path), "element": f"line {number}"}
                raise InputError(f if f.file else dataclasses.replace(f, **where) for f in error.faults) from None
        self._open.pop()
        if not self._open and self._engine.has_circuit:
            self.stated.raise_if_incomplete()
            refuse_grid_forming(self._engine)
            if self._opens_loads:
                disable_open_loads(self._engine)

    def _carry_out(self, line: list[Word]) -> None:
        line = self._before_empty_value(line)
        if not line:
            return
        if line[0].name:
            # Like Transformer.reg1.taps=[1 1.05], where the class or the whole element may be left out.
            element, _, first = line[0].name.rpartition(".")
            if element:
                self._choose(element)
            self._edit("edit", self._filled([line[0]._replace(name=first), *line[1:]]))
            return
        command = in_full(line[0].value, self._engine.commands)
        if command is None:
            remedy = suggest(line[0].value, self._engine.commands)
            raise InputError(Fault(f"{line[0].value[:40]!r} is not a command of OpenDSS", remedy))
        if command == "var":
            self._variables |= {word.name.lower(): self._filled([word])[0] for word in line[1:] if word.name}
        else:
            self._command(command, line[1:])

    def _before_empty_value(self, line: list[Word]) -> list[Word]:
        """OpenDSS stops reading a line at its first empty value."""
        end = next((place for place, word in enumerate(line) if not word.value), len(line))
        if any(word.value for word in line[end:]):
            self.stated.cut_short.append(self._place)
        return line[:end]

    def _command(self, command: str, given: list[Word]) -> None:
        if command in allowed.EDITS | allowed.ON_ELEMENT:
            given = self._filled(given)
            self._choose(given[0].value if given else "", is_pattern=command == "batchedit")
            if command in allowed.EDITS:
                self._edit(command, given[1:])
                if command == "batchedit":
                    # A continuation line then edits the last element of the class, matched or not.
                    self._name = self.stated.last_of(self._kind)
            elif command != "select" and self._kind not in allowed.IDLE_CLASSES:
                self._send(command, [self._element, *given[1:]])
                self._opens_loads |= (command, self._kind) == ("open", "load")
        elif command in allowed.CONTINUATIONS:
            # By its name, OpenDSS would find an earlier element.
            self._edit("more" if self._in_duplicate else "edit", self._filled(given))
        elif command == "reconductor":
            self._reconductor(self._filled(given))
        elif command in allowed.ON_CIRCUIT:
            self.stated.raise_if_incomplete()
            self._send(command, self._filled(given))
            self.stated.has_bases |= command == "setkvbase"
        elif command in ("set", "solve"):
            self._set(self._filled(given))
            if command == "solve" and self._in_snapshot_mode:
                self.stated.raise_if_incomplete()
                self.stated.solve_is_due = True
            elif command == "solve":
                self.stated.skipped[f"solve mode={self.stated.options['mode'][:20]}"] = None
        elif command in ("redirect", "compile", "cd", "buscoords", "latlongcoords"):
            self._follow(command, self._filled(given)[0].value if given else "")
        elif command == "setbusxy":
            values = {name: word.value for name, word in named(self._filled(given), ("bus", "x", "y"))}
            self.stated.place([values.get(name, "") for name in ("bus", "x", "y")])
        elif command in ("clear", "clearall"):
            self._engine.run("clear")
            self.stated, self._in_snapshot_mode = Stated(), True
        elif command in allowed.REFUSED:
            remedy = "Run it in OpenDSS, use Save Circuit, and give the saved script."
            raise InputError(Fault(f"{command} rewrites the circuit, and is never carried out", remedy))
        else:
            self.stated.skipped[command] = None
            kind, _, rest = (given[0].value if given else "").lower().partition(".")
            if command in allowed.SELECTING and kind in self._engine.properties and rest:
                self._choose(f"{kind}.{rest.partition('.')[0]}")
            self._record_files(given, are_paths=command in allowed.READING_COMMANDS)

    def _reconductor(self, given: Sequence[Word]) -> None:
        """Records the new rating of each line that Reconductor changes. Only the engine knows which those are."""

        def conductors() -> dict[str, list[str]]:
            keys = ("linecode", "geometry", "normamps")
            return {line.Name: [self._engine.get(key) for key in keys] for line in self._engine.each("line")}

        before = conductors() if self._engine.has_circuit else {}
        self._send("reconductor", given)
        values = dict(named(given, _RECONDUCTOR))
        edits = [values[name]._replace(name=name) for name in ("linecode", "geometry") if name in values]
        more = words(values["editstring"].value) if "editstring" in values else []
        edits += [word._replace(name=name) for name, word in named(more, self._engine.properties["line"]) if name]
        for line, after in conductors().items():
            if after != before[line]:
                self.stated.edited("line", line.partition(".")[2].lower(), edits, self._place)

    def _send(self, command: str, given: Sequence[Word]) -> None:
        if self.stated.solve_is_due:
            # What follows a Solve, such as turning the controls off, counts on the taps that it leaves.
            self.stated.solve_is_due = False
            self._engine.snapshot()
        if UNDECODED in (text := " ".join([command, *map(str, given)])):
            raise InputError(Fault("has a name in an unknown code page", SAVE_AS_UTF8))
        if not reads_back(given):
            raise InputError(Fault("has a quote or bracket inside a quoted value", "Take it out."))
        self._engine.run(text)
        self._in_duplicate = False

    def _filled(self, given: Sequence[Word]) -> list[Word]:
        """The words with each of the script's @variables replaced by its value."""

        def variable(name: str) -> Word:
            if name.lower() not in self._variables:
                raise InputError(Fault(f"the variable {name[:40]} has no value", f"Set it with var {name[:40]}=..."))
            return self._variables[name.lower()]

        def filled(word: Word) -> Word:
            if _VARIABLE.fullmatch(word.value):
                return variable(word.value)._replace(name=word.name)
            word = word._replace(value=_VARIABLE.sub(lambda match: variable(match[0]).value, word.value))
            if len(word.value) > _MOST_VALUE:
                raise InputError(Fault("has a variable that is too long", "Shorten it."))
            return word

        return [filled(word) if "@" in word.value else word for word in given]

    @property
    def _element(self) -> Word:
        return Word("", f"{self._kind}.{self._name}")

    def _choose(self, element: str, is_pattern: bool = False) -> None:
        kind, dot, name = element.partition(".")
        # In a pattern, \D is not \d.
        kind, name = kind.lower(), name if is_pattern else name.lower()
        self._kind, self._name = (kind, name) if dot else (self._kind, kind)
        self._in_duplicate = False
        if self._kind not in (kinds := ["circuit", *self._engine.properties]):
            raise InputError(Fault(f"{element[:60]!r} names no class of element", suggest(kind, kinds)))

    def _edit(self, command: str, given: Sequence[Word]) -> None:
        element = self._element
        if self._kind == "circuit":
            self._kind, self._name = "vsource", "source"
            element = element if command == "new" else self._element
        if not self._kind:
            raise InputError(Fault("continues no element", "Start with New or Edit."))
        if self._kind in allowed.IDLE_CLASSES:
            return
        is_taken = command == "new" and self.stated.is_defined(self._kind, self._name) and element == self._element
        if is_taken and not self.stated.is_on("allowduplicates"):
            command = "edit"
            self.stated.redefined[str(element)] = None
        names, kept = self._engine.properties[self._kind], list[Word]()
        for name, word in named(given, names):
            if name is None:
                problem = f"{self._element} has no property for {str(word)[:60]}"
                raise InputError(Fault(problem, suggest(word.name, names) if word.name else "Give it a name."))
            if name in allowed.LIBRARIES:
                self.stated.with_library[str(self._element)] = None
                self._record_files([word], are_paths=True)
            elif (self._kind, name) == ("xycurve", "points"):
                kept += self._curve(word, kept)
            elif allowed.may_set(self._kind, name, word.value):
                kept.append(self._with_path(word._replace(name=name)))
        self._send(command, kept if command == "more" else [element, *kept])
        self._in_duplicate = command == "more" or (command == "new" and is_taken)
        self.stated.edited(self._kind, self._name, kept, self._place, is_pattern=command == "batchedit")

    def _curve(self, points: Word, earlier: Sequence[Word]) -> list[Word]:
        """An XYCurve's points as xarray and yarray, since the engine crashes on any value of points."""
        values = words(points.value)
        if values and in_full(values[0].name, ("file",)):
            rows = (words(line) for line in script_text(self._file(values[0].value)).split("\n"))
            values = [row[0] for row in rows if row]
        if not values or len(values) % 2 or any(value.name for value in values):
            raise InputError(Fault("has points that are not pairs of x and y", "Give xarray and yarray instead."))
        count = [] if any(word.name == "npts" for word in earlier) else [Word("npts", str(len(values) // 2))]
        x, y = (" ".join(map(str, values[first::2])) for first in (0, 1))
        return [*count, Word("xarray", x, "["), Word("yarray", y, "[")]

    def _with_path(self, word: Word) -> Word:
        """The engine stays in the user's working directory, so it is given whole paths."""
        if word.name in allowed.READING:
            return Word(word.name, str(self._file(word.value)), '"')
        inner = words(word.value) if "=" in word.value else []
        if inner and in_full(inner[0].name, _FILE_KEYS):
            path = Word(inner[0].name, str(self._file(inner[0].value)), '"')
            return Word(word.name, " ".join(map(str, [path, *inner[1:]])), "{")
        return word

    def _file(self, name: str, suffixes: Sequence[str] = ("",)) -> Path:
        for suffix in suffixes:
            if (path := find(name + suffix, self._folder)) and path.is_file():
                record_read(path)
                return path
        raise InputError(Fault(f"names the file {name[:200]!r}, which does not exist", "Mend the path, or add it."))

    def _record_files(self, given: Sequence[Word], are_paths: bool = False) -> None:
        """Protects from being overwritten the files that these words name, although the words are left out."""
        for word in given:
            names = [inner.value for inner in words(word.value) if in_full(inner.name, _FILE_KEYS)]
            for name in [word.value] if are_paths else names:
                if (path := find(name, self._folder)) and path.is_file():
                    record_read(path)

    def _set(self, given: Sequence[Word]) -> None:
        for name, word in named(given, self._engine.options):
            value = word.value.lower()
            if name in allowed.OPTIONS:
                self._send("set", [self._with_path(word._replace(name=name))])
                if name == "%normal":  # It rates the lines that exist by now.
                    self.stated.edited("line", "", [Word("normamps", value)], self._place, is_pattern=True)
            elif name == "mode":
                # Any change of mode resets the controls, the faults and the clock.
                self._send("set", [Word("mode", "snapshot")])
                self._in_snapshot_mode = value.startswith("s")
            elif name in ("object", "element"):
                self._choose(value)
            elif name in ("class", "type"):
                self._choose(f"{value}.")
            elif name == "datapath":
                self._follow("cd", word.value)
            elif name is None:
                remedy = suggest(word.name, self._engine.options)
                raise InputError(Fault(f"{str(word)[:60]} is not an option of OpenDSS", remedy))
            elif allowed.IDLE_OPTIONS.fullmatch(name):
                self._record_files([word])
            elif name not in allowed.READER_OPTIONS:
                self.stated.unfollowed_options[name] = None
            self.stated.options[name] = value

    def _follow(self, command: str, name: str) -> None:
        if command == "cd":
            # Mostly a folder on the author's own machine.
            self._folder = find(name, self._folder) or self._folder
        elif command in ("redirect", "compile"):
            before = self._folder
            self.read(self._file(name, ("", ".dss")))
            self._folder = before if command == "redirect" else self._folder
        elif (path := find(name, self._folder)) and path.is_file():
            for _, line in lines(script_text(path)):
                self.stated.place([word.value for word in words(line)], swap=command == "latlongcoords")
        else:
            self.stated.missing_coordinates.append(name)


def script_text(path: Path) -> str:
    """To OpenDSS a zero byte is one more character, which does no harm in a comment or at the end of a word."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    is_utf16_or_32 = b"\0" in data[:4]
    if not is_utf16_or_32:
        data = re.sub(rb"\0++(?!\S)", b"", data).replace(b"\0", UNDECODED.encode())
    with reading(path):
        return decode(data)


def lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments. As in OpenDSS, a block comment takes whole lines."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment |= line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        in_comment &= "*/" not in line
