import pandas as pd

from cardrisk import Results
from cardrisk.runtime.files import to_csv, write_text
from cardrisk.runtime.state import Record, State


def test_reading_a_result_that_its_inputs_have_overtaken_warns(tmp_path, caplog):
    write_text(tmp_path / "results" / "scenario_losses.csv", to_csv(pd.DataFrame({"net_loss": [1.5]})))
    losses = Record(fingerprint="f", needs={"book": "june"}, files={"results/scenario_losses.csv": []})
    for content, warned in (("june", False), ("december", True)):
        steps = {"book": Record(fingerprint="f", content=content), "losses": losses}
        State(steps=steps).save(tmp_path / "state.json")
        assert Results.open(tmp_path)["scenario_losses"]["net_loss"].tolist() == [1.5]
        assert ("scenario_losses.csv is out of date" in caplog.text) == warned
