"""Have the cardrisk on the path write an output folder, and closes beside it: `python pin.py /srv/cardrisk/release`."""

import json
import sys
from pathlib import Path

import mlflow
import pandas as pd

import cardrisk

ACCOUNTS = 1500
#: Each close's folder, with its last month.
CLOSES = {"2022Q1": "2022-03-31", "2022Q2": "2022-06-30"}
NEXT_MONTH = "2022-07-31"
#: The synthetic bureau of `cfdddf9` runs from 2005 to 2010. This moves it to span 2020.
YEARS_LATER = 12
#: Points added to unemployment in each month from March 2020.
SPIKE = [0.9, 11.3, 9.7, 7.5, 6.7, 4.9, 4.3, 3.4, 3.0, 2.6, 2.2, 1.8, 1.4, 1.0, 0.6, 0.3]
MODELS = ("transition", "hazard", "balance_ratio", "exposure", "lgd")
SETTINGS = [
    *("stress.paths.draws=200", "stress.monte_carlo.draws=1000", "dask.workers=1"),
    *("panel.step_months=3", "stress.backtest_start=2019-12", "ifrs9={}"),
]
#: Each changes the model's own example in the columns that it has.
ACCOUNT_CASES = [
    {},
    {"balance": 4800.0, "lagged_balance": 4700.0, "score": 590.0, "lagged_score": 610.0, "unemployment": 9.5},
    {"days_past_due": 30.0, "months_since_delinquent": 0.0, "income": 25000.0},
    {"days_past_due": 60.0, "lagged_days_past_due": 30.0, "balance": 2500.0, "unemployment_change": 1.5},
    {"balance": 0.0, "lagged_balance": 0.0, "score": 800.0, "as_of": pd.Timestamp("2021-06-30")},
]


def moved(dates: pd.Series) -> pd.Series:
    old = pd.to_datetime(dates)
    new = old + pd.DateOffset(years=YEARS_LATER)
    return new.where(~old.dt.is_month_end, new + pd.offsets.MonthEnd(0)).dt.date


def write_input(folder: Path) -> tuple[Path, pd.DataFrame]:
    """The config and the tradelines. The small files are written, and the tradelines are left to the closes."""
    conf = cardrisk.write_demo(folder, ACCOUNTS, SETTINGS)
    files = folder / "data/tradelines"
    rows = pd.read_parquet(files, dtype_backend="pyarrow")
    for file in [*files.iterdir(), folder / "data/README.txt"]:
        file.unlink()
    for name in (name for name, kind in rows.dtypes.items() if str(kind).startswith("date")):
        rows[name] = moved(rows[name].astype("datetime64[ns]")).astype(rows[name].dtype)
    spike = dict(zip(pd.date_range("2020-03-31", periods=len(SPIKE), freq="ME").date, SPIKE, strict=True))
    for file in folder.glob("data/*.csv"):
        table = pd.read_csv(file)
        for name in (name for name in table if str(table[name].iloc[0]).count("-") == 2):
            table[name] = moved(table[name])
        if "unemployment" in table:
            table["unemployment"] = (table["unemployment"] + table["date"].map(spike).fillna(0)).round(2)
        table.to_csv(file, index=False)
    return conf, rows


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
    (conf, rows), closes = write_input(folder), folder.with_name("closes")
    month, since, seals = rows["as_of"].astype(str), "", {}
    # The first close is run in another folder, so that the stored one holds one version of each table and model.
    for (name, last), output in zip(CLOSES.items(), (folder.with_name("earlier"), folder), strict=True):
        file = folder / f"data/tradelines/{name}.parquet"
        rows[(month > since) & (month <= last)].to_parquet(file, index=False, compression="zstd")
        seals[name], since = cardrisk.freeze(conf, closes / name, [f"output={output}"]), last
    cardrisk.compare(*(closes / name for name in CLOSES), closes / "walk")
    (closes / "seals.json").write_text(json.dumps(seals))
    (folder / "later").mkdir()
    rows[month == NEXT_MONTH].to_parquet(folder / "later/2022-07.parquet", index=False)
    cardrisk.promote(conf, force=True)
    cardrisk.run(conf, "score")
    write_predictions(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
