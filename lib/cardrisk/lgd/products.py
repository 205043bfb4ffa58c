"""How much more or less of a defaulted dollar each product loses than the book does."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.panels.histories import collected
from cardrisk.panels.segments import PRODUCT
from cardrisk.tidy import over

#: A product's figure is shrunk toward 1 as if it had so many more defaults that fared as the book's did.
PRIOR_DEFAULTS = 100


def relative_shares(histories: DataFrame, follow_up_months: int) -> dict[str, float]:
    """By product: its charge-offs, over those expected if its defaults had fared as all of the same month did.

    So a young product, whose defaults have had less time, does not seem to lose less.
    """
    month = F.col("_month")
    defaults = histories.where((month == F.col("default_month")) & (month > F.col("first_month")))
    lost = F.when(F.col("exit_month") <= month + follow_up_months, F.col("lost")).otherwise(0.0)
    sums = F.count("*").alias("defaults"), F.sum("at_default").alias("owed"), F.sum(lost).alias("lost")
    rows = collected(defaults.where(F.col("at_default") > 0).groupBy("_month", PRODUCT).agg(*sums))
    cohort = rows.groupby("_month")[["lost", "owed"]].transform("sum")
    rows["expected"] = rows["owed"] * cohort["lost"] / cohort["owed"]
    own = rows.groupby(PRODUCT)[["defaults", "lost", "expected"]].sum()
    weight = own["defaults"] / (own["defaults"] + PRIOR_DEFAULTS)
    return (1 + weight * (over(own["lost"], own["expected"]) - 1)).dropna().round(6).to_dict()
