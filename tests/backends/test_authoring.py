import ast
from pathlib import Path

from dispreg.optim.solvers import authoring

ROOT = Path(__file__).parents[2]


def imported_from_dispreg(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (name for alias in node.names if (name := prefix + alias.name).split(".")[0] == "dispreg")


def test_the_bundled_backends_import_only_what_any_backend_may():
    used = {name for path in (ROOT / "backends").rglob("*.py") for name in imported_from_dispreg(path)}
    assert used == {f"{authoring.__name__}.{name}" for name in authoring.__all__}


def test_the_manual_names_all_of_it():
    manual = (ROOT / "docs" / "reference" / "backends.md").read_text(encoding="utf-8")
    assert [name for name in authoring.__all__ if f"`{name}`" not in manual] == []
