"""The controller on the reporting seeds, over four winter weeks of 2023.

Name any interfaces; the default is temperature. `--homes`, `--days` and `--jobs` size the run.
"""

import argparse
import tempfile

from common import files, header, row

import heatshift

START = "2023-01-16"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("interfaces", nargs="*", default=["temperature"])
    parser.add_argument("--homes", type=int, default=24)
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", help="A folder for each interface's report and homes.")
    options = parser.parse_args()
    for interface in options.interfaces:
        with tempfile.TemporaryDirectory() as cache:
            result = heatshift.population(
                homes=options.homes,
                seeds="reporting",
                interface=interface,
                start=START,
                days=options.days,
                jobs=options.jobs,
                cache=cache,
                **files(2023),
            )
        if options.out:
            result.save(f"{options.out}/{interface}")
        print(f"{result.heading}, by {interface}", *result.verdict, *result.failures, sep="\n")
        for section in result.main_sections:
            print()
            header(*section.columns)
            for cells in section.rows:
                row(*cells)
        print()


if __name__ == "__main__":
    main()
