import json
from pathlib import Path

import pytest

from bwsherpa.errors import InputError
from bwsherpa.output import output_folder


def write(folder, files, kind="fit", **options):
    with output_folder(folder, kind=kind, **options) as scratch:
        for name, text in files.items():
            (scratch / name).write_text(text)


def contents(folder):
    return {p.name: p.read_text() for p in folder.iterdir() if not p.name.endswith(".json")}


def test_a_new_folder_appears_only_when_whole(tmp_path):
    folder = tmp_path / "deep" / "out"
    with output_folder(folder, kind="fit") as scratch:
        (scratch / "a").write_text("1")
        assert not folder.parent.exists()
    assert contents(folder) == {"a": "1"}
    assert list(tmp_path.iterdir()) == [folder.parent]


def test_ctrl_c_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path / "a" / "b", kind="fit") as new:
        (new / "a").write_text("1")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_earlier_results_stay_unless_asked(tmp_path):
    write(tmp_path, {"a": "1"})
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, {"a": "2"})
    assert contents(tmp_path) == {"a": "1"}


def test_the_slower_of_two_runs_does_not_overwrite(tmp_path):
    with pytest.raises(InputError), output_folder(tmp_path / "out", kind="fit") as scratch:
        (scratch / "a").write_text("slow")
        write(tmp_path / "out", {"a": "quick"})
    assert contents(tmp_path / "out") == {"a": "quick"}


def test_overwriting_removes_only_our_own_stale_files(tmp_path):
    write(tmp_path, {"data": "d"}, kind="simulate")
    write(tmp_path, {"a": "1", "stale": "1"}, overwrite=True)
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, {"a": "2"}, overwrite=True)
    assert contents(tmp_path) == {"a": "2", "notes": "mine", "data": "d"}


def test_a_version_1_manifest_is_read_and_reaches_only_its_folder(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    for path in (tmp_path / "outside", folder / "stale"):
        path.write_text("x")
    manifest = {"format": 1, "files": ["stale", "../outside"]}
    (folder / ".bwsherpa-fit.json").write_text(json.dumps(manifest))
    write(folder, {"a": "1"}, overwrite=True)
    assert contents(folder) == {"a": "1"}
    assert (tmp_path / "outside").exists()


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_while_replacing_restores_the_earlier_result(tmp_path, monkeypatch, failing):
    write(tmp_path, {"a": "1", "b": "1"})
    rename, calls = Path.rename, iter(range(100))

    def flaky(source, target):
        if next(calls) == failing:
            raise OSError("disk gone")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", flaky)
    with pytest.raises(OSError, match="disk gone"):
        write(tmp_path, {"a": "2", "c": "2"}, overwrite=True)
    assert contents(tmp_path) == {"a": "1", "b": "1"}


def test_a_file_or_folder_in_the_way(tmp_path):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="not a folder"):
            write(folder, {"a": "1"}, overwrite=True)
    (tmp_path / "a").mkdir()
    with pytest.raises(InputError, match="in the way"):
        write(tmp_path, {"a": "1"}, overwrite=True)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a", "file"]
