"""Telling that code or an input has changed, where its version, size and time do not say so."""

import os
import shutil
import zipfile

import pandas as pd
import pytest

from cardrisk.ingest.tradelines.remote import signature as remote_signature
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import content_hashes, list_sources
from cardrisk.runtime.code import source_hash
from reading import behind_a_uri


def test_the_hash_of_the_code_follows_all_that_is_shipped_and_nothing_else(tmp_path):
    package = tmp_path / "package"
    (package / "report/__pycache__").mkdir(parents=True)
    seen = [source_hash(package)]
    for name, text in [("a.py", "x = 1"), ("a.py", "x = 2"), ("report/page.html", "<p>"), ("demo.yaml", "")]:
        (package / name).write_text(text)
        seen.append(source_hash(package))
    (package / "a.py").rename(package / "report/a.py")
    seen.append(source_hash(package))
    assert len(set(seen)) == len(seen)

    for name in ("report/__pycache__/a.cpython-311.pyc", ".#a.py", "a.py.orig"):
        (package / name).write_text("litter")
    zipped = shutil.make_archive(tmp_path / "package", "zip", package)
    assert source_hash(package) == source_hash(zipfile.Path(zipped)) == seen[-1]


def only_source(path, **given):
    (source,) = list_sources(TradelineSettings(path=path, **given))
    return source


def content(path):
    return content_hashes({"": only_source(path)})[""]


@pytest.mark.parametrize(
    "name", ["june.parquet", "table/year=2007/0.parquet", f"table/_delta_log/{0:020}.json"]
)
def test_a_local_input_replaced_at_the_same_size_and_time(tmp_path, name):
    file, path = tmp_path / name, tmp_path / name.split("/")[0]
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(b"PAR1 100")
    then, signature, hashed = file.stat(), only_source(path).signature, content(path)
    assert only_source(path).signature == signature

    # A file system's clock moves in ticks of some milliseconds.
    while file.stat().st_ctime_ns == then.st_ctime_ns:
        file.write_bytes(b"PAR1 900")
        os.utime(file, ns=(then.st_atime_ns, then.st_mtime_ns))
    assert only_source(path).signature != signature
    assert content(path) != hashed
    file.write_bytes(b"PAR1 100")
    assert content(path) == hashed


def test_a_renamed_partition_is_other_content(tmp_path):
    (tmp_path / "year=2007").mkdir()
    pd.DataFrame({"balance": [100]}).to_parquet(tmp_path / "year=2007/0.parquet")
    before = content(tmp_path)
    (tmp_path / "year=2007").rename(tmp_path / "year=2008")
    assert content(tmp_path) != before


@pytest.mark.jvm
def test_delta_inputs_of_the_same_version_and_time_differ_behind_a_uri(spark, tmp_path):
    signatures = set()
    for name in "ab":
        spark.range(1, numPartitions=1).write.format("delta").save(str(tmp_path / name))
        os.utime(tmp_path / name / "_delta_log" / f"{0:020}.json", (1e9, 1e9))
        signatures.add(remote_signature(spark, behind_a_uri(tmp_path / name, "delta")))
    assert len(signatures) == 2
