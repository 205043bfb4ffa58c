"""A model as MLflow stores it: its JSON, its signature, and the code and requirements that score it."""

import tempfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from cardrisk.errors import DataError
from cardrisk.modelling.saved import SavedModel
from cardrisk.registry import scorers, shipped_code

FILE = "model.json"
TYPES = {"M": "datetime", "b": "boolean", "f": "double", "O": "string"}


def load(uri: str) -> SavedModel:
    """From the JSON alone, so that nothing in MLflow runs as code."""
    from mlflow.artifacts import download_artifacts
    from mlflow.exceptions import MlflowException

    with tempfile.TemporaryDirectory() as scratch:
        try:
            text = Path(download_artifacts(uri, dst_path=scratch), "data", FILE).read_text(encoding="utf-8")
        except (MlflowException, OSError):
            raise DataError(
                f"MLflow has no cardrisk model at {uri}. Check it, and the tracking URI."
            ) from None
    return scorers.from_json(text)


def save(model: SavedModel, folder: Path, requirement: str | None) -> None:
    from mlflow.models import ModelSignature
    from mlflow.pyfunc import save_model
    from mlflow.types import ColSpec, Schema

    def schema(table: pd.DataFrame, optional: Collection[str] = ()) -> Schema:
        return Schema(
            [
                ColSpec(TYPES[kind.kind], name, required=name not in optional)
                for name, kind in table.dtypes.items()
            ]
        )

    example = scorers.example(model)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, FILE).write_text(model.to_json(), encoding="utf-8")
        save_model(
            str(folder),
            loader_module=shipped_code.loader(),
            code_paths=[str(shipped_code.write(Path(scratch)))],
            data_path=str(Path(scratch, FILE)),
            signature=ModelSignature(
                schema(example, set(example) - set(scorers.required(model))),
                schema(scorers.predict(model, example)),
            ),
            input_example=example,
            pip_requirements=[*shipped_code.requirements(), *([requirement] if requirement else [])],
        )
