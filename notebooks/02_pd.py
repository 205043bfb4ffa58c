# Databricks notebook source
# MAGIC %md
# MAGIC # Probability of default
# MAGIC Two models, each fitted on all rows. These accounts are synthetic.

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

# COMMAND ----------

# MAGIC %md
# MAGIC ## Transitions between delinquency states
# MAGIC This model drives the stress test. A second formula does not rebuild the panel.

# COMMAND ----------

plain = cardrisk.fit_transition(panel, "score_band + utilization_band")
model = cardrisk.fit_transition(panel, "score_band + utilization_band + unemployment_change")
display(cardrisk.side_by_side(plain=plain, with_economy=model).reset_index())
display(model.plot())

# COMMAND ----------

display(model.backtest())

# COMMAND ----------

# MAGIC %md
# MAGIC ## Time to default
# MAGIC The survival model needs monthly or quarterly data.

# COMMAND ----------

displayHTML(cardrisk.fit_hazard(panel).summary().html)
