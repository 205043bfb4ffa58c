"""What happens after a default: when it is charged off, and what it costs."""
