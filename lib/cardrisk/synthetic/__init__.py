"""A made-up credit bureau for the demo, tests and benchmarks.

Only national unemployment, and the interest rate up to 2010, are real.
"""

from cardrisk.synthetic.bureau import frame, tradelines
from cardrisk.synthetic.collectors import recoveries
from cardrisk.synthetic.economy import interest_rate, macro

__all__ = ["frame", "interest_rate", "macro", "recoveries", "tradelines"]
