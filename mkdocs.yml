site_name: cardrisk
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, anchors: warn}
nav:
  - Start: [index.md, notebook.md, synthetic.md, report.md]
  - Bring your data: [input-data.md, formats.md, macro-and-recoveries.md, operation.md]
  - Fit and validate: [panels.md, excluded-periods.md, transitions.md, survival.md, exposure.md, recovery.md, registry.md]
  - Stress: [book.md, scenarios.md, stress.md, vintages.md, little-history.md, federal-reserve.md]
  - Plan the business: [budget.md, plan.md]
  - Close a quarter: [close.md, capital.md, accounts.md]
  - Deploy: [deployment.md, databricks.md]
  - Methods: [methods.md, worked-examples.md, estimation.md, equilibrium.md, performance.md, architecture.md]
  - Reference: [configuration.md, api.md, results.md]
