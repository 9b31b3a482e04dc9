"""Limits for a town of streets with 55 unbalanced customers each, beside one street, in CPU time on one core.

python tests/benchmarks/towns.py [--streets 10 80] [--rules equal proportional total] [--repeats N]

Reading the network is not timed. The peak memory is that of a fresh process, reading included.
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

for name in ("DISPREG_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[name] = "1"
sys.path.append(str(Path(__file__).parent.parent))
HOUSES = 55


def report(streets, rule, repeats):
    import dispreg as dr
    from analyses.box_proofs.towns import unbalanced_town

    def seconds(study):
        start = time.process_time()
        assert dr.limits(study, fairness=rule).proof == "discs"
        return time.process_time() - start

    warnings.simplefilter("ignore", dr.DispregWarning)
    with tempfile.TemporaryDirectory() as folder:
        street, town = (unbalanced_town(Path(folder), count, HOUSES) for count in (1, streets))
    seconds(street)  # for the imports
    pairs = [(seconds(town), statistics.median(seconds(street) for _ in range(3))) for _ in range(repeats)]
    ratio, taken = statistics.median(a / b for a, b in pairs), statistics.median(a for a, _ in pairs)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{streets * HOUSES:5} customers, {rule:<13}{taken:7.2f} s{ratio:7.1f} times one street{megabytes:6.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--streets", type=int, nargs="+", default=[10, 80])
    parser.add_argument("--rules", nargs="+", default=["equal", "proportional", "total"])
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    for streets in args.streets:
        for rule in args.rules:
            process = multiprocessing.get_context("spawn").Process(target=report, args=(streets, rule, args.repeats))
            process.start()
            process.join()


if __name__ == "__main__":
    main()
