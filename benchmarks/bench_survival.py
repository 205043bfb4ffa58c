"""All models and back-tests, the four nested survival models among them, from monthly synthetic tradelines."""

from cold_runs import alone, cold_run, print_runs, write_book
from harness import chosen_size, heading, scratch

ACCOUNTS = {"quick": 10_000, "full": 500_000}


def main() -> None:
    size = chosen_size(__doc__)
    with scratch() as folder:
        run = cold_run(alone(write_book, folder / f"monthly-{ACCOUNTS[size]}", ACCOUNTS[size]), "validate")
        heading(f"The survival stage on {run.rows('input rows'):,} synthetic monthly tradelines", size)
        print_runs({f"{run.rows('survival: months at risk'):,} months at risk": run})
        print(f"The models are fitted on {run.result('hazard_fit')['rows'].max():,} of them.\n")


if __name__ == "__main__":
    main()
