import os

from cardrisk.runtime import blocks
from cardrisk.runtime.blocks import Workers, block_rng
from cardrisk.runtime.settings import DaskSettings


def test_only_large_work_or_a_setting_brings_in_dask_and_draws_are_the_same(dask_client, monkeypatch):
    def work(seed, block):
        return block_rng(seed, "test", block).random(), os.getpid() == here

    def run(workers):
        return tuple(zip(*workers.map(work, 7, 6, "Work"), strict=True))

    here, expected = os.getpid(), tuple(block_rng(7, "test", block).random() for block in range(6))
    named = Workers(DaskSettings(scheduler=dask_client.scheduler.address))
    assert run(named) == (expected, (False,) * 6)
    assert run(Workers(DaskSettings())) == (expected, (True,) * 6)
    monkeypatch.setattr(blocks, "SMALL_SECONDS", -1)
    monkeypatch.setattr(Workers, "client", named.client)
    assert run(Workers(DaskSettings())) == (expected, (True,) * 2 + (False,) * 4)
    named.close()
