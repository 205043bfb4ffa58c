"""What the models share: how they are saved (`saved`), fitted (`settings`, `fitting`) and tested (`backtest`)."""
