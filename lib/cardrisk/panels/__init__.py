"""What every model shares: states, drivers, snapshots and the ledger. Start at `snapshots` and `ledger`."""
