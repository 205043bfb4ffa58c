# The config of the synthetic bureau of 2005 to 2010, for the tests and benchmarks that need a recession in their data.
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
    baseline: held                  # the book is that of December 2010, when unemployment was 9.5%
    adverse:                        # a second dip
      shock: {unemployment: {rise: 1.5, months: 12, half_life_months: 30}}
    recovery:
      shock: {unemployment: {rise: -1.5, months: 27}}
  reverse_loss_rates: [0.18]
  paths: {draws: 1000}
  backtest_start: 2007-12

storage: {format: delta}
