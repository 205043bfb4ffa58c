"""The quarterly recovery rate, which the LGD model holds. Start at `fit.fit_recovery`."""
