"""PD over a period, from a multinomial logit of the next state.

Start at `panel.transition_panel`, `fit.fit_transitions` and `backtest.backtest_transitions`.
"""
