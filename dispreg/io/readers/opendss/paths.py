"""Finding the files that a script names, which are mostly written for Windows."""

from __future__ import annotations

from pathlib import Path


def find(name: str, folder: Path) -> Path | None:
    """The path from ``folder``, with either slash and in any letter case."""
    wanted = Path(name.strip().replace("\\", "/"))
    path = Path(wanted.anchor) if wanted.anchor else folder
    try:
        for part in wanted.parts[bool(wanted.anchor) :]:
            if (path / part).exists():
                path /= part
            elif alike := sorted(entry for entry in path.iterdir() if entry.name.lower() == part.lower()):
                path = alike[0]
            else:
                return None
    except (OSError, ValueError):
        return None
    return path
