# The demo's synthetic book under the Federal Reserve's 2026 supervisory scenarios. Run `make demo` first, and put
# the Board's three domestic CSV files, as published, in data/fed-scenarios. Then:
#
#   cardrisk run conf/fed-2026.yaml
#
# The book is that of December 2025, so the scenarios run on from it at their published dates and levels.
# docs/scenarios.md explains what happens with a book of another date.
output: ../out/fed-2026
synthetic: true

tradelines:
  path: ../out/demo/data/tradelines
  exclude_products: [secured]

macro:
  unemployment: ../out/demo/data/unemployment.csv
  interest_rate:
    path: ../out/demo/data/interest_rate.csv
    scenario_column: 3-month Treasury rate

recoveries: {path: ../out/demo/data/recoveries.csv}

panel: {step_months: 6}

stress:
  horizon_months: 27                # the Board's nine quarters
  book: constant_balance            # accounts that leave are replaced
  scenarios:
    baseline:
      path: ../data/fed-scenarios/2026_Final_Supervisory_Baseline_Domestic.csv
      history: ../data/fed-scenarios/2026_Final_Historic_Domestic.csv
    severely_adverse:
      path: ../data/fed-scenarios/2026_Final_Supervisory_Severely_Adverse_Domestic.csv
      history: ../data/fed-scenarios/2026_Final_Historic_Domestic.csv
