"""What becomes of a balance over each transition.

Start at `fit.fit_for_projection` and `backtest.backtest_balance_ratios`.
"""
