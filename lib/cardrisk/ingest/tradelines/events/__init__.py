"""Bankruptcies, settlements, sales and write-offs, as Metro 2 and FR Y-14M report them. Start at `losses`."""
