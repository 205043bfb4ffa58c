site_name: cardrisk
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, anchors: warn}
nav:
  - Start: [index.md, synthetic.md, report.md, glossary.md, limits.md]
  - Guides: [first-stress-test.md, budget.md, quarter-close.md, validation.md, policy-experiment.md, notebook.md]
  - Your data: [input-data.md, formats.md, macro-and-recoveries.md, scenarios.md, operation.md]
  - Methods of the models: [panels.md, excluded-periods.md, transitions.md, survival.md, exposure.md, recovery.md, estimation.md, equilibrium.md, equilibrium-columns.md]
  - Methods of the forecast: [book.md, stress.md, little-history.md, vintages.md, plan.md, capital.md]
  - Methods of validation: [methods.md, worked-examples.md, registry.md, challengers.md, sensitivities.md, federal-reserve.md, yardsticks.md]
  - Reference: [configuration.md, api.md, results.md, close.md, accounts.md, model-document.md]
  - Deploy and contribute: [deployment.md, databricks.md, performance.md, architecture.md]
