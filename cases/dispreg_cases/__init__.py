"""The bundled studies and their feeders: ``STUDIES`` and ``FEEDERS`` map each name to its file.

The feeders' impedances and loads are published data, credited in each file. The studies' generators, renewables and
ratings are reconstructions made for this project, and so is the whole of the unbalanced feeder "lane".
"""

from pathlib import Path

_HERE = Path(__file__).parent


def _files(folder: str) -> dict[str, Path]:
    paths = sorted((_HERE / folder).glob("*.*"), key=lambda path: (len(path.stem.split("-")[0]), path.stem))
    return {path.stem: path for path in paths}


STUDIES = _files("studies")
FEEDERS = _files("feeders")
