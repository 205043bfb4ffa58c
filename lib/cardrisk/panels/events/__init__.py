"""What happens to a book that its rows do not say outright.

`reissues` finds account numbers that are used again, by the rules in `returns`. `unreported` finds payments that
were left out, and `transfers` the sales and purchases of accounts.
"""
