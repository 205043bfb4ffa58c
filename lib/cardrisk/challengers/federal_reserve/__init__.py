"""The bank-card loss model that the Federal Reserve has proposed for its stress test, from its printed coefficients.

Start with `estimate.py`. It reads `accounts`, runs the `model` under a path of `unemployment`, and adds the `band`.

The files in `published` are the work of the Board of Governors of the Federal Reserve System, which does not endorse
this package. `coefficients.csv` has Tables E1 to E3, E6 and E7 of its credit-risk model documentation for 2026, digit
for digit. The three portfolios are the samples that came with its stress-test methodology of 2022, and
`unemployment_paths.csv` is from its scenarios. docs/federal-reserve.md says how the copies were obtained.
"""
