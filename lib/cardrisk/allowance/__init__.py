"""The CECL allowance. Start at `estimate.estimate_allowance`, which takes what `fit.measure_repayments` found."""
