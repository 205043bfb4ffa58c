# Databricks notebook source
# MAGIC %md
# MAGIC # A synthetic bureau
# MAGIC This writes made-up card accounts of 2016 to 2025 and a config into a folder.
# MAGIC The other notebooks read them by default.
# MAGIC With data of your own, skip this one and point them at it.
# MAGIC
# MAGIC Install cardrisk on the compute first, as `docs/databricks.md` describes. The volume and the schema must exist.

# COMMAND ----------

import cardrisk

ON_DATABRICKS = [
    "storage.schema=main.cardrisk",
    "registry.prefix=main.cardrisk.cardrisk_",
    "mlflow.tracking_uri=databricks",
    "mlflow.experiment=/Shared/cardrisk",
]
dbutils.widgets.text("folder", "/Volumes/main/cardrisk/files", "Folder")
dbutils.widgets.text("accounts", "30000", "Accounts")
dbutils.widgets.text("settings", "; ".join(ON_DATABRICKS), "Settings: key=value; key=value")

# COMMAND ----------

settings = [each.strip() for each in dbutils.widgets.get("settings").split(";") if each.strip()]
config = cardrisk.write_demo(dbutils.widgets.get("folder"), int(dbutils.widgets.get("accounts")), settings)
print(f"{config}:\n\n{config.read_text()}")
