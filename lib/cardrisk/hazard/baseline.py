"""The hazard by duration alone: as it was, and as it is fitted."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.hazard.model import HazardModel


def life_table(rows: DataFrame) -> pd.DataFrame:
    """Accounts at risk, and defaults, at each duration."""
    sums = (F.count("*").alias("at_risk"), F.sum("defaulted").alias("defaults"))
    return (
        rows.groupBy("duration").agg(*sums).toArrow().to_pandas().sort_values("duration", ignore_index=True)
    )


def baseline(life: pd.DataFrame, model: HazardModel) -> pd.DataFrame:
    """Figure 1 and equation 2: the duration-only model beside the Kaplan-Meier estimate with late entry.

    Both curves start at the first duration seen, and end at the first with no account at risk.
    """
    actual, fitted = life["defaults"] / life["at_risk"], model.predict(life, "duration")
    unbroken = life["duration"] - life["duration"].iloc[0] == np.arange(len(life))
    return life.assign(
        actual_hazard=actual,
        fitted_hazard=fitted,
        actual_survival=(1 - actual).cumprod().where(unbroken),
        fitted_survival=(1 - fitted).cumprod().where(unbroken),
    )
