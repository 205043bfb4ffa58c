"""What only whole columns of accepted tradelines show. Start at `quality` and `repairs`."""
