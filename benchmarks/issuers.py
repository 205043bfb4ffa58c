"""Forecasts against the played-out futures of made-up issuers, as a Markdown table: python benchmarks/issuers.py"""

import argparse
import sys
from pathlib import Path

from harness import local_spark, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from issuer import CALM, CRISIS, Issuer, Traits, misses

#: The history, the months in a step, and the traits. Each issuer's seed is its place in this list.
ISSUERS = [
    (CALM, 6, Traits()),
    (CALM, 6, Traits()),
    (CRISIS, 1, Traits(0.5)),
    (CRISIS, 3, Traits(1.5)),
    (CRISIS, 6, Traits(0.5)),
    (CRISIS, 6, Traits(1.5)),
    (CRISIS, 3, Traits(0.5, delay=3, through_rolls=0)),
    (CRISIS, 1, Traits(1.5, delay=2, line_increases=0.3)),
    (CALM, 3, Traits(delay=2, line_increases=0.3)),
    (CALM, 1, Traits(frailty=0.6, line_increases=0)),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=25_000)
    accounts, rows = parser.parse_args().accounts, []
    with local_spark() as (_, folder):
        for seed, (span, step, traits) in enumerate(ISSUERS):
            (own := folder / str(seed)).mkdir()
            found, _ = misses(Issuer(accounts, *span, seed, traits), own, step)
            about = f"{span[0][:4]} to {span[1][:4]}", f"{traits.response:g}", step
            rows.append([*about, *(f"{miss:+.0%}" for miss in found.to_numpy().ravel())])
            print(*rows[-1], file=sys.stderr)
    figures = [f"{scenario}: {name}".replace("_", "-") for scenario in found.index for name in found]
    print_table(["History", "Response", "Step", *figures], rows)


if __name__ == "__main__":
    main()
