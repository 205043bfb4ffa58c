"""What every model shares: states, drivers, snapshots and the book. Start at `drivers`, `rules` and `snapshots`."""
