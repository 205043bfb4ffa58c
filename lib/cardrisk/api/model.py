"""A fitted model, as a notebook holds it."""

import tempfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from pyspark.sql import DataFrame

from cardrisk.api import display
from cardrisk.api.predict import Scorer
from cardrisk.api.session import Scratch, Session
from cardrisk.errors import DataError
from cardrisk.modelling.saved import SavedModel
from cardrisk.registry import artifact, scorers
from cardrisk.runtime.files import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Accounts = TypeVar("Accounts", pd.DataFrame, DataFrame)


@dataclass(frozen=True)
class Origin:
    """The panel that a model was fitted on, and the settings that set it apart."""

    session: Session
    changes: dict[str, Any]

    def run(self, *steps: str) -> Scratch:
        return self.session.run(*steps, changes=self.changes)


class Model:
    """What the `fit_` functions and `load_model` return.

    >>> model.kind, model.formula
    ('transition', 'score_band + unemployment_change')
    """

    def __init__(self, saved: SavedModel, origin: Origin | None = None) -> None:
        self._saved: Any = saved
        self._origin = origin

    @property
    def kind(self) -> str:
        """transition, hazard, balance_ratio, exposure or lgd."""
        return str(self._saved.kind)

    @property
    def formula(self) -> str | None:
        """The right-hand side that was fitted. Exposure and LGD have none."""
        return getattr(self._saved, "formula", None)

    def tidy(self) -> pd.DataFrame:
        """A row per coefficient, with the columns of the pipeline's `<kind>_coefficients.csv`.

        >>> coefficients = model.tidy().set_index(["from_state", "to_state", "term"])["coef"]
        >>> print(coefficients["current_low", "default", "unemployment_change"].round(2))
        0.16
        """
        return self._saved.tidy()

    def summary(self) -> display.Summary:
        """The terms in words, with their estimates and errors. It prints, and shows as a table in Jupyter.

        >>> print(model.summary())  # doctest: +ELLIPSIS
        Transition model on score_band + unemployment_change: 60 coefficients
        ...
        """
        return display.summary(self._saved)

    def plot(self) -> "Figure":
        """The terms that bear on default, with 95% intervals.

        >>> model.plot().savefig("terms.png")
        """
        return display.plot(self._saved)

    def backtest(self) -> pd.DataFrame:
        """Predicted beside actual on the latest data, by the same model fitted without it.

        >>> tested = model.backtest().query("model == 'out_of_time' and from_state == 'all'")
        >>> list(tested[["actual_rate", "expected_rate"]].mean().round(2))
        [0.03, 0.02]
        """
        if self._origin is None:
            raise DataError(
                "A loaded model has no panel to be tested on. Fit it on one with the same settings."
            )
        return self._origin.run(step := f"{self.kind}_backtest").results[step]

    def predict(self, accounts: Accounts) -> Accounts:
        """Rows of tradelines, pandas or Spark, with the predictions added: `pd`, `ead` or `lgd`.

        An account's history and the macro drivers come from the model's panel, unless the rows hold them.

        Args:
            accounts: A pandas or Spark frame. The result is of the same kind.

        >>> accounts = synthetic.frame(2000).query("as_of >= '2010-12-31' and days_past_due == 0")
        >>> print(f"{model.predict(accounts)['pd'].mean():.1%}")
        2.8%
        """
        return Scorer(self._saved, self._origin.run(self.kind) if self._origin else None).predict(accounts)

    def save(self, path: str | PathLike[str]) -> None:
        """As JSON, like the files in a run's `models` folder. It holds no account.

        Args:
            path: The file to write.

        >>> model.save("transition.json")
        """
        write_text(Path(path), self._saved.to_json())

    def log(self, name: str | None = None) -> str:
        """Log it to MLflow as a pyfunc, in the active run or a new one. Returns the model's URI.

        Args:
            name: Its folder among the run's artifacts. By default it is the model's `kind`.

        >>> model.log("pd")  # doctest: +ELLIPSIS
        'runs:/.../pd'
        """
        import mlflow

        if mlflow.active_run() is None:
            with mlflow.start_run(run_name=self.kind):
                return self.log(name)
        with tempfile.TemporaryDirectory() as scratch:
            artifact.save(self._saved, Path(scratch, "model"), None)
            mlflow.log_artifacts(str(Path(scratch, "model")), name or self.kind)
        return f"runs:/{mlflow.active_run().info.run_id}/{name or self.kind}"  # type: ignore[union-attr]

    def __repr__(self) -> str:
        return f"<{display.title(self._saved)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load_model(source: str | PathLike[str]) -> Model:
    """A model that was saved or logged.

    Args:
        source: A file of `Model.save` or of a run's `models` folder, or a `runs:/` or `models:/` URI.

    >>> cardrisk.load_model("demo/models/transition.json").kind
    'transition'
    """
    if str(source).startswith(("runs:/", "models:/")):
        return Model(artifact.load(str(source)))
    try:
        return Model(scorers.from_json(Path(source).read_text(encoding="utf-8")))
    except OSError as error:
        raise DataError(f"Cannot read the model {source}: {error.strerror}.") from None
    except (ValueError, AttributeError):
        raise DataError(f"{source} is not a saved model.") from None
