"""The experiments of Li, Huang, Zheng and Wu (arXiv 2107.00329, section IV), rerun on the bundled studies."""

from dispreg.workflows.experiments.catalogue import run_experiments
from dispreg.workflows.experiments.shared_runs import Outcome

__all__ = ["Outcome", "run_experiments"]
