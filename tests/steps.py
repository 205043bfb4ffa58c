"""Run single steps on a finished folder, and write nothing."""

from contextlib import closing

from cardrisk.config import Config
from cardrisk.stages.plan import plan
from cardrisk.stages.runner import bring_up_to_date
from cardrisk.stages.stored import Stored
from cardrisk.stages.workspace import Workspace


class Rereading(Stored):
    start_spark = Workspace.start_spark


def rerun(step, config, *overrides, change=lambda state: None):
    """The step's record, and its files as text. `change` may edit the state that it reads."""
    work = Rereading(Config.load(config, overrides))
    change(work.state)
    with closing(work):
        bring_up_to_date(plan(step, work.config)[-1], work)
    record, files = work.recomputed[step]
    return record, {path: content.decode() for path, content in files.items()}
