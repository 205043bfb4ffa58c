"""Sources to one typed frame of tradelines that accounts for every row. Start at `read.read_tradelines`."""
