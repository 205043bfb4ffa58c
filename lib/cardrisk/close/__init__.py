"""Closing a quarter. `seal` keeps a close, `walk.walk` explains a change, and `changes` lists what else moved."""
