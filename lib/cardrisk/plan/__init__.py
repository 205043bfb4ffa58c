"""The business plan: today's book and new accounts by month, with provisions. Start with `forecast`."""
