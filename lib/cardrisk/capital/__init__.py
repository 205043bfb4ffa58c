"""Basel IRB capital. `formula.capital_table` takes the pools of `estimate.capital_pools`."""
