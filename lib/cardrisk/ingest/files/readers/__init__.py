"""What the formats read with. Each table becomes an `extract.Extract`, whose pieces yield Arrow batches."""
