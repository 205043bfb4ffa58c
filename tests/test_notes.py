from cardrisk.notes import ASIDE, LOGGER, Cause, in_brief, noting, quietly


def test_warnings_come_back_after_quiet_tasks_that_overlap():
    before, first, second = LOGGER.level, quietly(), quietly()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert LOGGER.level > before
    second.__exit__(None, None, None)
    assert LOGGER.level == before


def test_warnings_of_one_cause_are_printed_as_one_and_all_are_kept():
    thin, alone = Cause("Too little for {affected}. See {place}."), Cause("Never said.")
    notes, effects = [], {}
    with noting(notes, effects):
        LOGGER.warning("PD is thin.", extra=thin.of("PD"))
        LOGGER.warning("Check the flag.")
        LOGGER.warning("A side figure is rough.", extra=ASIDE)
        LOGGER.warning("LGD is thin.", extra=thin.of("LGD"))
        LOGGER.warning("It has no fellow.", extra=alone.of("EAD"))
    printed = ["Too little for PD and LGD. See the report.", "Check the flag.", "It has no fellow."]
    assert in_brief(effects, "the report") == (printed, 4)
    assert notes == [("warning", text) for text in effects] and len(notes) == 5
