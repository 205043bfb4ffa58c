"""Files, replays and shocks to macro paths for a book. Start at `build.Builder.of` and `paths.Paths`."""
