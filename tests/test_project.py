"""The layers, the public names and the wheel."""

import ast
import graphlib
import re
import subprocess
import sys
import sysconfig
import zipfile
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import dispreg
import dispreg.testing
from manual import read

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "dispreg").rglob("*.py")
}
LAYERS = [
    *("base", "data", "optim", "physics", "proofs", "results", "io", "analyses", "presentation", "workflows"),
    *("testing", "cli"),
]


def imported_modules(path):
    """Wherever the import stands: within a function and for types too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imported_layers(path):
    for module in imported_modules(path):
        package, _, rest = module.partition(".")
        if package == "dispreg":
            # The package's own names reach every layer.
            yield layer if (layer := rest.partition(".")[0]) in LAYERS else "testing"


def test_imports_run_one_way():
    package = ROOT / "dispreg"
    upwards = [
        f"{path.relative_to(package)} imports {layer}"
        for path in package.rglob("*.py")
        if path.parent != package
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(path.relative_to(package).parts[0])
    ]
    assert upwards == []


def test_the_optimisation_layer_knows_nothing_of_power_systems():
    layers = {layer for path in (ROOT / "dispreg" / "optim").rglob("*.py") for layer in imported_layers(path)}
    assert layers == {"base", "optim"}


def test_a_former_import_path_gives_the_module_itself():
    for former, present in [("model.blocks", "optim.model.blocks"), ("plots.summaries", "presentation.summaries")]:
        assert import_module(f"dispreg.{former}") is import_module(f"dispreg.{present}")
    assert dispreg.errors.InputError is dispreg.InputError
    with pytest.raises(ModuleNotFoundError):
        import_module("dispreg.model.nothing")


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({name: set(imported_modules(path)) for name, path in MODULES.items()})
    assert MODULES.keys() <= set(order.static_order())


def test_no_two_classes_share_a_name():
    statements = (node for path in MODULES.values() for node in ast.parse(path.read_text(encoding="utf-8")).body)
    counts = Counter(node.name for node in statements if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1 and not name.startswith("_")] == []


def test_every_public_name_is_there_and_documented():
    for module, page in [(dispreg, "reference/python.md"), (dispreg.testing, "reference/testing.md")]:
        documented = re.findall(r"`(\w+)[`(]", read(page))
        assert [name for name in module.__all__ if not getattr(module, name).__doc__ or name not in documented] == []


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert all(path.name.startswith("dispreg") for path in (tmp_path / "site").iterdir())
    # -S skips the .pth file through which an editable install would reach the checkout.
    paths = [str(tmp_path / "site"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    script = f"import sys; sys.path[:0] = {paths}; from dispreg.cli import main; sys.exit(main(['region', 'bus33-w2']))"
    done = subprocess.run([sys.executable, "-I", "-S", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "W12" in done.stdout
