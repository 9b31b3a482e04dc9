"""The experiments of Li, Huang, Zheng and Wu (arXiv 2107.00329, section IV), rerun on the bundled studies."""

from dispreg.experiments.bench import Outcome
from dispreg.experiments.catalogue import run_experiments

__all__ = ["Outcome", "run_experiments"]
