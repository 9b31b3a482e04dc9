"""The manual's pages and their examples. Run as a script, it remakes their pictures."""

import contextlib
import re
import shlex
import sys
import tempfile
import types
from pathlib import Path

from dispreg.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    """A path, or a name within docs/."""
    return (DOCS / page).read_text(encoding="utf-8")


def examples(page):
    """Python code as text, and each dispreg command as a list of its arguments."""
    for language, code in BLOCK.findall(read(page)):
        if language == "python":
            yield code
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("dispreg "))


def pictures(page):
    return [page.parent / target for target in re.findall(r"!\[[^]]*\]\(([^)]+)\)", read(page))]


def run_examples(page, folder):
    script = types.ModuleType("example")
    sys.modules[script.__name__] = script
    try:
        with contextlib.chdir(folder):
            for example in examples(page):
                if isinstance(example, str):
                    exec(compile(example, page.name, "exec"), vars(script))
                else:
                    assert main(example) == 0, example
    finally:
        del sys.modules[script.__name__]


def remake_pictures(page):
    from PIL import Image

    with tempfile.TemporaryDirectory() as folder:
        run_examples(page, folder)
        for picture in pictures(page):
            with Image.open(Path(folder) / picture.name) as drawn:
                small = drawn.convert("RGB").resize([2 * side // 3 for side in drawn.size], Image.Resampling.LANCZOS)
            # A palette makes the file about a third of the size.
            small.quantize(dither=Image.Dither.NONE).save(picture, optimize=True)


if __name__ == "__main__":
    for page in filter(pictures, [Path(name).resolve() for name in sys.argv[1:]] or PAGES):
        remake_pictures(page)
