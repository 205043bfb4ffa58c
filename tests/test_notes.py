from cardrisk.notes import LOGGER, quietly


def test_warnings_come_back_after_quiet_tasks_that_overlap():
    before, first, second = LOGGER.level, quietly(), quietly()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert LOGGER.level > before
    second.__exit__(None, None, None)
    assert LOGGER.level == before
