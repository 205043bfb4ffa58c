"""The synthetic bureau of 2005 to 2010, for tests that need a recession in their data."""

from pathlib import Path

from cardrisk.demo import write_bureau

CONFIG = Path(__file__).with_suffix(".yaml")


def write_crisis(spark, folder, accounts, every=1, storage="delta"):
    """Write the data and its config, laid out as the demo's are. Returns the config's path."""
    write_bureau(spark, folder / "data", accounts, seed=0, every=every, era="crisis")
    conf = folder / "demo.yaml"
    conf.write_text(CONFIG.read_text().replace("format: delta", f"format: {storage}"))
    return conf
