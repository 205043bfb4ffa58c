"""The model document that a validator reads, as a Word file. Start at `outline.CHAPTERS`.

A chapter yields the report's blocks and those of `parts`, and `word` sets them on the page.
"""
