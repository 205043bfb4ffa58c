"""Metro 2, the format in which lenders report to credit bureaus. Start at `reader`."""
