"""Run ``python -m benchmarks.method_tables [NAME ...]``. With no name, every table is run."""

import argparse
import time

from benchmarks.method_tables import coverage, exp, gnar, stationarity, white_noise
from benchmarks.method_tables.scorecard import Scorecard

TABLES = {
    "haar": stationarity.published_rule,
    "calibrated": stationarity.calibrated_rule,
    "lifting": stationarity.lifting,
    "white-noise": white_noise.run,
    "exp": exp.run,
    "gnar": gnar.run,
    "coverage": coverage.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TABLES))
    names = parser.parse_args().names or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"no table is named {unknown.pop()}")
    for name in names:
        card, started = Scorecard(), time.process_time()
        TABLES[name](card)
        seconds = time.process_time() - started
        print(f"\n== {name}: {card.met} of {card.judged} within tolerance, {seconds:.0f} s of CPU")


if __name__ == "__main__":
    main()
