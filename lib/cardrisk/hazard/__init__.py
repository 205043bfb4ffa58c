"""PD month by month, from a discrete-time survival model.

Start at `build.survival_panel`, `fit.fit_survival_panel`, `backtest.backtest_hazard` and `forecast.rows_ahead`.
"""
