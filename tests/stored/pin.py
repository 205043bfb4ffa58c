"""Have the cardrisk on the path write a whole output folder: `python pin.py /srv/cardrisk/release`."""

import json
import sys
from pathlib import Path

import mlflow
import pandas as pd

import cardrisk

ACCOUNTS, LAST_MONTH, NEXT_MONTH = 800, "2010-06-30", "2010-07-31"
MODELS = ("transition", "hazard", "balance_ratio", "exposure", "lgd")
SETTINGS = ["stress.paths.draws=200", "stress.monte_carlo.draws=1000", "dask.workers=1"]
#: Each changes the model's own example in the columns that it has.
ACCOUNT_CASES = [
    {},
    {"balance": 4800.0, "lagged_balance": 4700.0, "score": 590.0, "lagged_score": 610.0, "unemployment": 9.5},
    {"days_past_due": 30.0, "months_since_delinquent": 0.0, "income": 25000.0},
    {"days_past_due": 60.0, "lagged_days_past_due": 30.0, "balance": 2500.0, "unemployment_change": 1.5},
    {"balance": 0.0, "lagged_balance": 0.0, "score": 800.0, "as_of": pd.Timestamp("2009-06-30")},
]


def write_input(folder: Path) -> Path:
    """The data ends on a snapshot month, and the month after it waits in `later/`."""
    conf = cardrisk.write_demo(folder, ACCOUNTS, SETTINGS)
    files = folder / "data/tradelines"
    rows = pd.read_parquet(files, dtype_backend="pyarrow")
    for file in [*files.iterdir(), folder / "data/README.txt"]:
        file.unlink()
    (folder / "later").mkdir()
    month = rows["as_of"].astype(str)
    rows[month <= LAST_MONTH].to_parquet(files / "history.parquet", index=False, compression="zstd")
    rows[month == NEXT_MONTH].to_parquet(folder / "later/2010-07.parquet", index=False)
    return conf


def predictions(name: str) -> dict[str, object]:
    model = mlflow.pyfunc.load_model(f"models:/cardrisk_{name}@champion")
    example = model.input_example
    rows = pd.concat(
        [example.assign(**{k: v for k, v in case.items() if k in example}) for case in ACCOUNT_CASES],
        ignore_index=True,
    )
    tables = {"rows": rows, "predictions": model.predict(rows)}
    return {
        key: json.loads(table.to_json(orient="table", index=False, double_precision=15))
        for key, table in tables.items()
    }


def write_predictions(folder: Path) -> None:
    mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
    (folder / "predictions.json").write_text(json.dumps({name: predictions(name) for name in MODELS}))


def main(folder: Path) -> None:
    conf = write_input(folder)
    cardrisk.run(conf)
    cardrisk.promote(conf, force=True)
    cardrisk.run(conf, "score")
    write_predictions(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
