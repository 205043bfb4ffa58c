"""The sections on the business plan."""
