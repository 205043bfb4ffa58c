"""Where tables are kept: in Delta or Parquet, or in a session. Start at `store`."""
