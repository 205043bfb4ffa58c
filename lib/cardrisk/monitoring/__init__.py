"""Check approved models on the newest months.

`measures` scores PD and exposure, `charge_offs` and `recoveries` the two parts of LGD, and `lights.with_lights` judges.
"""
