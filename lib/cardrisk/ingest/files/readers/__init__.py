"""One small reader for each format. Each gives an `extract.Extract`, whose pieces yield Arrow batches."""
