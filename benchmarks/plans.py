"""Plans against the played-out futures of made-up issuers of two products: python benchmarks/plans.py"""

import sys
from pathlib import Path

from harness import local_spark, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from two_products import TwoProducts, misses

#: The history's first and last month, and the months in a period. Each issuer's seed is its place in this list.
ISSUERS = [
    ("2016-01", "2025-12", 6),
    ("2018-01", "2025-09", 6),
    ("2022-01", "2025-12", 3),
    ("2021-01", "2025-09", 6),
    ("2011-01", "2015-12", 1),
]
ACCOUNTS = 30_000
FIGURES = {
    "Charge-offs": ("all", "charge_offs"),
    "Store card's": ("store", "charge_offs"),
    "Travel card's": ("travel", "charge_offs"),
    "30+ balances": ("all", "late_30"),
    "Worst month's balance": ("all", "worst_balance"),
    "Later allowance": ("all", "allowance"),
    "Later lifetime loss": ("all", "lifetime_loss"),
}


def main():
    rows = []
    with local_spark() as (_, folder):
        for seed, (first, last, period) in enumerate(ISSUERS):
            (own := folder / str(seed)).mkdir()
            found = misses(TwoProducts(ACCOUNTS, first, last, seed), own, period)
            rows.append([f"{first} to {last}", period, *(f"{found.loc[at]:+.0%}" for at in FIGURES.values())])
            print(*rows[-1], file=sys.stderr)
    print_table(["History", "Period", *FIGURES], rows)


if __name__ == "__main__":
    main()
