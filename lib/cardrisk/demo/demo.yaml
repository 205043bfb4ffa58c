# The demo, on a synthetic bureau. `cardrisk demo` writes the data and a copy of this file into its output
# folder. Edit that copy and pass it to `cardrisk run` to try other settings.
output: .
synthetic: true
seed: 0

tradelines:
  path: data/tradelines
  exclude_products: [secured]

macro:
  unemployment: data/unemployment.csv
  interest_rate: data/interest_rate.csv

recoveries: {path: data/recoveries.csv}

panel: {step_months: 6}

models:
  hazard: {static: [income]}

stress:
  scenarios:
    baseline: held                  # the book is that of December 2025, when unemployment was 4.4%
    adverse:                        # as severe as the Federal Reserve's severely adverse scenario of 2026
      shock: {unemployment: {peak: 10, months: 18, hold_months: 3, half_life_months: 30}}
  reverse_loss_rates: [0.15]
  paths: {draws: 1000}

storage: {format: delta}
