"""Tables and charts of the results. It computes nothing new. Start at `page.SECTIONS`."""
