"""The multinomial logit and its engines. Start at `fit.fit_logit`, which returns a `model.LogitFit`."""
