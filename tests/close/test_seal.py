import shutil
from hashlib import sha256

import pytest
from filelock import FileLock

import cardrisk
from cardrisk.close.seal import check_close, require_new, write_close
from cardrisk.errors import CardriskError
from cardrisk.runtime.files import SUMS

FILES = {"results/allowance.csv": b"allowance\n1\n", "report.html": b"<p>"}


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda close: (close / "report.html").write_text("<b>"), "report.html has changed"),
        (lambda close: (close / "report.html").unlink(), "report.html is missing"),
        (lambda close: (close / "results/more.csv").touch(), "results/more.csv was added"),
        (lambda close: (close / SUMS).unlink(), "altered"),
        (lambda close: (close / SUMS).write_text(""), "altered"),
    ],
)
def test_an_altered_close_shows(tmp_path, alter, message):
    seal = write_close(close := tmp_path / "close", FILES, {})
    assert check_close(close, seal) == seal
    alter(close)
    with pytest.raises(CardriskError, match=message):
        check_close(close)


def test_only_the_seal_shows_a_close_whose_checksums_were_redone(tmp_path):
    seal = write_close(close := tmp_path / "close", FILES, {})
    (close / "report.html").write_bytes(b"<b>")
    sums = (close / SUMS).read_text().replace(*(sha256(text).hexdigest() for text in (b"<p>", b"<b>")))
    (close / SUMS).write_text(sums)
    assert check_close(close) != seal
    with pytest.raises(CardriskError, match="seal is not the one given"):
        check_close(close, seal)


def test_nothing_overwrites_a_close(tmp_path):
    seal = write_close(close := tmp_path / "close", FILES, {})
    attempts = [
        lambda: require_new(close),
        lambda: require_new(close / "inner"),
        lambda: write_close(close, {"report.html": b""}, {}),
        lambda: cardrisk.run({"output": close, "tradelines": {"path": "x.csv"}}),
    ]
    for attempt in attempts:
        with pytest.raises(CardriskError, match="close"):
            attempt()
    assert check_close(close) == seal
    assert [path.name for path in tmp_path.iterdir()] == ["close"]


@pytest.mark.parametrize(
    ("name", "figure"),
    [("quarterly_losses", "net_charge_offs"), ("allowance", "adjusted_allowance"), ("capital", "rwa")],
)
def test_the_demos_products_add_up_to_its_headline_figures(demo, name, figure):
    whole = demo[name][figure].iloc[-1] if name == "capital" else demo[name][figure].sum()
    sums = demo[f"segment_{name}"].groupby("segment")[figure].sum()
    assert sums.to_dict() == pytest.approx({"all": whole, "product": whole}, rel=1e-9)


def test_the_demo_is_frozen_and_computed_again_from_its_close_alone(demo, demo_table, tmp_path):
    with FileLock(demo.folder / ".tests.lock"):
        seal = cardrisk.freeze(demo.folder / "demo.yaml", tmp_path / "first")
    close = shutil.move(tmp_path / "first", tmp_path / "moved")
    expected = {"quarterly_losses", "net_loss_distribution", "allowance", "capital", "vintage_losses"}
    expected |= {"segment_quarterly_losses", "segment_allowance", "segment_capital"}
    assert expected <= set(cardrisk.verify(close, seal))
    found = cardrisk.compare(close, demo.folder, tmp_path / "walk")
    assert (found["allowance_walk"]["amount"][1:-1] == 0).all()
    levels = found["segment_allowance_walk"].set_index("item")["amount"]
    booked = demo["segment_allowance"].query("scenario == 'weighted'")["adjusted_allowance"]
    assert not levels.drop(["opening", "closing"]).any()
    assert levels[["closing"]].tolist() == pytest.approx(booked.tolist(), abs=0.01)

    held = b"".join(file.read_bytes() for file in close.rglob("*") if file.is_file())
    accounts = demo_table("tradelines").select("account_id", "consumer_id").distinct().limit(20).collect()
    assert not [name for row in accounts for name in row if name.encode() in held]
    macro = sha256((demo.folder / "data/unemployment.csv").read_bytes()).hexdigest()
    assert macro in (close / "close.json").read_text()
