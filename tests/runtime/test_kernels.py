from importlib import import_module
from zipfile import ZipFile

from cardrisk.runtime.kernels import compiled


def test_a_kernel_with_nowhere_to_be_cached_is_still_compiled():
    names = {}
    exec(compile("def twice(x): return 2 * x", "/no/such/folder/kernel.py", "exec"), names)
    assert compiled(names["twice"])(21) == 42


def test_a_zipped_kernel_needs_no_cache_folder(tmp_path, monkeypatch):
    with ZipFile(tmp_path / "code.zip", "w") as archive:
        archive.writestr("zipped_kernel.py", "def twice(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path / "code.zip")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "code.zip" / "not a folder"))
    assert compiled(import_module("zipped_kernel").twice)(21) == 42
