"""Quarterly charge-offs and recoveries by issuer. Start at `read.read_recoveries`."""
