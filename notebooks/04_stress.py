# Databricks notebook source
# MAGIC %md
# MAGIC # Stress test
# MAGIC The latest book is projected under the config's scenarios. To add one, give an override such as
# MAGIC `stress.scenarios.severe={shock: {unemployment: {rise: 6, months: 18}}}`.

# COMMAND ----------

import cardrisk

dbutils.widgets.text("config", "/Volumes/main/cardrisk/files/demo.yaml", "Config")
dbutils.widgets.text("overrides", "", "Overrides: key=value; key=value")

# COMMAND ----------

config = dbutils.widgets.get("config")
overrides = [each.strip() for each in dbutils.widgets.get("overrides").split(";") if each.strip()]

# COMMAND ----------

results = cardrisk.run(config, "report", overrides)
print(f"The whole report is {results.report}")
display(results["scenario_summary"])

# COMMAND ----------

# MAGIC %md
# MAGIC ## Scenarios and losses

# COMMAND ----------

displayHTML(cardrisk.to_html(results, "Scenarios", "Projected losses", "Back-test of the projection"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## The business plan
# MAGIC New accounts come at the last year's pace. To change that, give an override such as `plan.new_accounts=5000`.

# COMMAND ----------

displayHTML(cardrisk.to_html(results, "Business plan", "Capital plan", "Vintage curves"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## The tail, capital and the allowance

# COMMAND ----------

displayHTML(cardrisk.to_html(results, "Loss distribution", "Capital", "Allowance", "Assumptions and limits"))
