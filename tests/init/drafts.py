"""Running `init` on a file, and reading back what it wrote."""

import io
import re
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pandapower as pp

import dispreg as dr
from dispreg.cli import main
from readers.samples import saved


@dataclass
class Started:
    path: Path
    text: str
    report: str

    @property
    def study(self):
        return dr.read_study(self.path)

    def uncommented(self, mark=""):
        """The study once the block that starts with ``mark`` is uncommented; by default, every block."""
        blocks = self.text.split("\n\n")
        chosen = [block for block in blocks if block.startswith(f"## {mark}")]
        assert chosen
        blocks = [re.sub(r"(?m)^# ?", "", block) if block in chosen else block for block in blocks]
        return dr.read_study(saved(self.path.parent, "\n\n".join(blocks), "uncommented.toml"))


def started(network, *flags):
    path = network.parent / "studies" / "study.toml"
    path.parent.mkdir(exist_ok=True)
    with redirect_stdout(io.StringIO()) as report:
        assert main(["init", str(network), "--out", str(path), "--force", *flags]) == 0
    return Started(path, path.read_text("utf-8"), report.getvalue())


def started_net(folder, net):
    return started(saved(folder, pp.to_json(net), "net.json"))


def at_shares(study, *shares):
    """The deviation at which each unit gives this share of its capacity."""
    return [share * axis.max_mw - axis.forecast_mw for share, axis in zip(shares, study.axes, strict=True)]


def assert_worth_seeing(study):
    """Two axes, a feasible forecast with room on both sides, and a corner that a limit cuts off."""
    assert len(study.axes) == 2
    assert all(0.05 * axis.max_mw < axis.forecast_mw < 0.95 * axis.max_mw for axis in study.axes)
    assert dr.check(study)
    assert any(dr.check(study, at_shares(study, a, b)).verdict == "infeasible" for a in (1, 0) for b in (1, 0))
