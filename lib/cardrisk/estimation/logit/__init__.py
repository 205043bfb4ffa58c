"""The multinomial logit and its engines. Start at `fit.fit_logit`, which gives a `model.LogitFit`."""
