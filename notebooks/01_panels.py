# Databricks notebook source
# MAGIC %md
# MAGIC # From tradelines to panels
# MAGIC A `Panel` takes a path, or a frame such as `spark.table("my.tradelines")`. These accounts are synthetic.

# COMMAND ----------

import cardrisk

dbutils.widgets.text("folder", "/Volumes/main/cardrisk/files", "Folder of the synthetic bureau")
data = f"{dbutils.widgets.get('folder')}/data"

# COMMAND ----------

panel = cardrisk.Panel(
    f"{data}/tradelines",
    macro={"unemployment": f"{data}/unemployment.csv"},
    exclude_products=["secured"],
)
results = panel.results

# COMMAND ----------

# MAGIC %md
# MAGIC ## Read and check
# MAGIC Every input row is accepted, or is counted under the rule that set it aside.

# COMMAND ----------

display(results["data_quality"])

# COMMAND ----------

# MAGIC %md
# MAGIC ## The book, and how it rolls

# COMMAND ----------

display(results["book_reconciliation"])
display(results["roll_rates"])

# COMMAND ----------

# MAGIC %md
# MAGIC ## Snapshots and transitions
# MAGIC Both are Spark DataFrames, so explore them as you like.

# COMMAND ----------

display(panel.transitions.groupBy("from_state").pivot("to_state").count().toPandas())
