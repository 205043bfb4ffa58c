"""Tables and charts of the results. It computes nothing new. Start at `page.SECTIONS`.

The pages and what they are made of are here. The report's sections are in `data`, `models` and `stress`.
"""
