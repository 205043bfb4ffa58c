"""Loss given default: the share that is charged off, less recoveries. Start at `fit.fit_lgd`."""
