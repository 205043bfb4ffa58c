"""Tables and charts of the results. It computes nothing new. Start at `page.SECTIONS`.

The pages and what they are made of are here. The first screen is in `summary`, and the sections are in the folders.
"""
