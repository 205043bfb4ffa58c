# Databricks notebook source
# MAGIC %md
# MAGIC # Exposure, loss given default, and a recession
# MAGIC These accounts are synthetic.

# COMMAND ----------

import cardrisk

dbutils.widgets.text("folder", "/Volumes/main/cardrisk/files", "Folder of the synthetic bureau")
data = f"{dbutils.widgets.get('folder')}/data"

# COMMAND ----------

panel = cardrisk.Panel(
    f"{data}/tradelines",
    macro={"unemployment": f"{data}/unemployment.csv"},
    recoveries=f"{data}/recoveries.csv",
    exclude_products=["secured"],
)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Exposure
# MAGIC How much of the undrawn limit is used before default, and how balances move between snapshots.

# COMMAND ----------

displayHTML(cardrisk.fit_exposure(panel).summary().html)
display(cardrisk.fit_balance_ratio(panel).plot())

# COMMAND ----------

# MAGIC %md
# MAGIC ## Loss given default
# MAGIC The share of a default that is charged off, less what comes back.

# COMMAND ----------

lgd = cardrisk.fit_lgd(panel)
displayHTML(lgd.summary().html)

# COMMAND ----------

# MAGIC %md
# MAGIC ## Losses in a recession
# MAGIC Models that are not given are fitted by default.

# COMMAND ----------

severe = {"shock": {"unemployment": {"rise": 6, "months": 18}}}
display(cardrisk.project(panel, {"severe": severe}, lgd=lgd)["quarterly_losses"])
