"""The whole pipeline on six-monthly synthetic data: at the size of the paper's sample, and a tenth of it."""

from cold_runs import alone, cold_run, print_runs, write_book
from harness import chosen_size, heading, scratch

ACCOUNTS = {"quick": 100_000, "full": 3_500_000}
MOST_RATIO, MOST_BYTES = 11, 2e9


def main() -> None:
    size = chosen_size(__doc__)
    with scratch() as folder:
        books = [
            alone(write_book, folder / f"six-monthly-{n}", n, 6)
            for n in (ACCOUNTS[size] // 10, ACCOUNTS[size])
        ]
        small, large = map(cold_run, books)
        heading("The whole pipeline on six-monthly synthetic tradelines", size)
        print_runs(
            {f"{r.result('transition_counts')['accounts'].sum():,} transitions": r for r in (small, large)}
        )
        print(f"Input rows: {small.rows('input rows'):,} and {large.rows('input rows'):,}.")
    verdicts = {
        f"At most {MOST_RATIO} times as long": large.seconds <= MOST_RATIO * small.seconds,
        f"A driver under {MOST_BYTES / 1e9:g} GB": max(small.peak_bytes, large.peak_bytes) < MOST_BYTES,
    }
    print(*(f"{target}: {'met' if met else 'missed'}." for target, met in verdicts.items()), "\n")


if __name__ == "__main__":
    main()
