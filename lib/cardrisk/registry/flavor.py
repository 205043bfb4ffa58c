"""The loader of a model's MLflow pyfunc. It travels with each model, and so does all that it imports."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cardrisk.modelling.saved import SavedModel
from cardrisk.registry import scorers


@dataclass(frozen=True)
class Pyfunc:
    model: SavedModel

    def predict(self, accounts: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        return scorers.predict(self.model, accounts)


def _load_pyfunc(data_path: str) -> Pyfunc:
    """MLflow calls this by name. Saved models name this module too, so neither can be renamed."""
    return Pyfunc(scorers.from_json(Path(data_path).read_text(encoding="utf-8")))
