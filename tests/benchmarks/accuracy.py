"""The proven share of each bundled study's outer region that is real, before and after splitting."""

import argparse
import time

import dispreg as dr
from dispreg_cases import STUDIES


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--gap", type=float, help="split until at most this share is undecided")
    args = parser.parse_args()
    print(f"{'study':<12}{'cells':>6}{'inner':>10}{'outer':>10}{'proven %':>10}{'seconds':>9}")
    for name in args.studies:
        study, start = dr.read_study(name), time.perf_counter()
        found = dr.enclose(study, gap=args.gap)
        volumes = f"{found.inner.volume:>10.4g}{found.outer.volume:>10.4g}{found.min_effective_percentage:>10.1f}"
        print(f"{name:<12}{len(found.outer.parts):>6}{volumes}{time.perf_counter() - start:>9.1f}", flush=True)


if __name__ == "__main__":
    main()
