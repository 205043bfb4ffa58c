"""Back-tests on three synthetic bureaus of 2005 to 2010, as Markdown tables: python benchmarks/backtests.py"""

import argparse

import pandas as pd
from harness import local_spark, print_table, synthetic_config

import cardrisk


def transition_errors(results):
    rows = results["transition_backtest"].query("model == 'out_of_time'")
    by_state = rows[rows["from_state"] != "all"]
    pooled = results["transition_validation"].query("period == 'all' and segment == 'all'").set_index("model")
    return {
        "Whole book": f"{1 / pooled.loc['out_of_time', 'actual_over_expected'] - 1:+.1%}",
        "Sampling error": f"{results.facts('transition_backtest')['sampling_error']:.0%}",
        "Mean by state and step": f"{by_state['error'].abs().mean():.1%}",
        "Worst": f"{by_state['error'].abs().max():.1%}",
        "Roll rates, whole book": f"{1 / pooled.loc['roll_rate', 'actual_over_expected'] - 1:+.1%}",
        "AUC (roll rates)": f"{pooled.loc['out_of_time', 'auc']:.2f} ({pooled.loc['roll_rate', 'auc']:.2f})",
    }


def projection_errors(results):
    last = results["projection_backtest"].groupby("fit").tail(1)
    return {
        f"{row['fit']}: {name}": f"{row[f'{name}_error']:+.1%}"
        for _, row in last.iterrows()
        for name in ("defaults", "gross_loss", "balance")
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=70_000)
    accounts, runs = parser.parse_args().accounts, {}
    with local_spark() as (spark, folder):
        for seed in range(3):
            conf = synthetic_config(spark, folder / str(seed), accounts, seed=seed)
            for step in ("transition_backtest", "projection_backtest"):
                results = cardrisk.run(conf, step)
            runs[seed] = transition_errors(results), projection_errors(results)
    for part in (0, 1):
        table = (
            pd.DataFrame({seed: found[part] for seed, found in runs.items()})
            .T.rename_axis("Seed")
            .reset_index()
        )
        print_table(list(table), table.to_numpy())


if __name__ == "__main__":
    main()
