"""Cumulative charge-offs by months on book, for each year of opening. `sums` reduces in Spark, and `curves` draws."""
