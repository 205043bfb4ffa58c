# Databricks notebook source
# MAGIC %md
# MAGIC # Promote and score
# MAGIC Each fitted model is registered as a `challenger`. It becomes the `champion` only if its back-tests pass.

# COMMAND ----------

import cardrisk

dbutils.widgets.text("config", "/Volumes/main/cardrisk/files/demo.yaml", "Config")
dbutils.widgets.text("overrides", "", "Overrides: key=value; key=value")
dbutils.widgets.dropdown("promote", "no", ["no", "yes"], "Promote the challengers that pass")
dbutils.widgets.dropdown("alias", "challenger", ["challenger", "champion"], "Score with")

# COMMAND ----------

config = dbutils.widgets.get("config")
overrides = [each.strip() for each in dbutils.widgets.get("overrides").split(";") if each.strip()]

# COMMAND ----------

cardrisk.run(config, "validate", overrides)
if dbutils.widgets.get("promote") == "yes":
    display(cardrisk.promote(config, overrides=overrides))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Score the book
# MAGIC Each account's PD, EAD, LGD and expected loss go to the table `scores`. These are its totals.

# COMMAND ----------

results = cardrisk.run(config, "score", [*overrides, f"score.alias={dbutils.widgets.get('alias')}"])
display(results["score_summary"])
