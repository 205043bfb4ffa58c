"""What the embedded engine does with its disk, its memory and an interrupt."""

import gc
import subprocess
import sys

import pytest
from pyspark.errors import PySparkException

from cardrisk.errors import SetupError
from cardrisk.runtime.engines import embedded
from cardrisk.runtime.operations.materialise import materialised


def test_a_checkpoint_goes_with_the_last_frame_that_reads_it(spark):
    if not embedded.is_embedded(spark):
        pytest.skip("needs the embedded engine")
    before = set(embedded._running.checkpoints.rglob("*.parquet"))
    with materialised(spark.range(10)) as rows:
        few = rows.where("id < 3")
    del rows
    gc.collect()
    assert few.count() == 3
    files = set(embedded._running.checkpoints.rglob("*.parquet")) - before
    del few
    gc.collect()
    assert files
    assert not any(file.exists() for file in files)


def test_an_exhausted_pool_names_the_setting():
    with pytest.raises(SetupError, match=r"spark\.memory"), embedded.memory_explained():
        raise PySparkException("Resources exhausted: Failed to allocate additional 1.0 MB for HashJoinInput")
    with pytest.raises(PySparkException, match="another"), embedded.memory_explained():
        raise PySparkException("another error")


INTERRUPTED = """
import signal, time
from cardrisk.runtime.engines import embedded
from cardrisk.runtime.settings import SparkSettings

# A process in the background starts with interrupts ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
spark = embedded.start(SparkSettings())
spark.range(1).collect()
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    time.sleep(1)
    print(spark.range(3).count())
"""


@pytest.mark.skipif(not embedded.is_installed(), reason="needs the embedded engine")
@pytest.mark.slow
def test_the_engine_outlives_an_interrupt():
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=60, check=True
    )
    assert done.stdout.strip() == "3"
