import shutil
import signal

import numpy as np
import pytest

import spatialev as sev
from spatialev import jobs
from spatialev.data.sources import find_files
from spatialev.study.progress import Progress
from spatialev.study.storage import checkpoints
from spatialev.study.storage.output_folder import Folder, writing_to
from tests.helpers import SMALL, run

pytestmark = pytest.mark.usefixtures("no_figures")


def test_an_interrupted_run_changes_nothing_and_resumes(network, study_folder, tmp_path, monkeypatch):
    shutil.copytree(study_folder, out := tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs, "write_maps", interrupt)
        run(network, out, min_years=6)
    assert {path.name: path.read_bytes() for path in out.iterdir() if path.name != ".work"} == before
    monkeypatch.setattr(checkpoints, "fit_chunk", lambda *_: pytest.fail("a finished batch was fitted again"))
    np.testing.assert_allclose(
        run(network, out, min_years=6).regions["change"], sev.open_study(study_folder).regions["change"]
    )


def test_a_kill_among_the_last_renames_is_repaired(study_folder, tmp_path, monkeypatch):
    shutil.copytree(study_folder, out := tmp_path / "out")
    with monkeypatch.context() as patch, writing_to(out) as folder:
        patch.setattr(Folder, "_carry_out", lambda self: None)
        (folder.staging / "stations.csv").write_text("new")
        folder.publish({})
    with writing_to(out), pytest.raises(sev.InputError, match="another run"), writing_to(out):
        pass
    assert (out / "stations.csv").read_text() == "new" and len(sev.open_study(out / "earlier/1").stations) == 60


def test_the_users_own_files_are_never_replaced(network):
    with pytest.raises(sev.InputError, match=r"already has stations\.csv"):
        run(network, network)


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with that signal ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


def test_ctrl_c_among_the_renames_waits_for_them(tmp_path, monkeypatch, ctrl_c):
    carry_out = Folder._carry_out

    def interrupted(folder):
        signal.raise_signal(signal.SIGINT)
        carry_out(folder)

    monkeypatch.setattr(Folder, "_carry_out", interrupted)
    with pytest.raises(KeyboardInterrupt), writing_to(tmp_path) as folder:
        (folder.staging / "stations.csv").write_text("new")
        folder.publish({})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run.json", "stations.csv"]


def test_each_earlier_study_gets_the_next_number(tmp_path):
    for text in "abc":
        with writing_to(tmp_path) as folder:
            (folder.staging / "stations.csv").write_text(text)
            folder.publish({})
    assert [(tmp_path / each / "stations.csv").read_text() for each in ("earlier/1", "earlier/2", ".")] == list("abc")


def test_checks_replace_their_own_files_and_never_the_users(study_folder, tmp_path):
    def check():
        return sev.sensitivity(study_folder, tmp_path, models=[], thresholds=["95%"])

    (tmp_path / "thresholds.csv").write_text("mine")
    with pytest.raises(sev.InputError, match=r"thresholds\.csv, which no check wrote"):
        check()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("thresholds.csv", "mine")]
    (tmp_path / "thresholds.csv").rename(tmp_path / "notes.csv")
    assert check()["thresholds"].equals(check()["thresholds"])
    assert [file.path.name for file in find_files(tmp_path)] == ["notes.csv"]


def test_a_check_and_a_run_exclude_each_other(network, study_folder, tmp_path):
    shutil.copytree(study_folder, out := tmp_path / "out")
    with writing_to(out), pytest.raises(sev.InputError, match="another run"):
        sev.validate(out, shuffles=0)

    class Rerun(Progress):
        def stage(self, *_):
            run(network, out, period=100)

    with pytest.raises(sev.InputError, match="another run"):
        sev.validate(out, shuffles=0, progress=Rerun())
    assert sev.open_study(out).options.period == 25 and not (out / ".work").exists()


def test_a_study_inside_its_data_folder_is_no_input(network, tmp_path):
    for name in ("daily.parquet", "stations.csv"):
        shutil.copy(network / name, tmp_path)
    first, again = (sev.run(tmp_path, tmp_path / "study", period=period, **SMALL) for period in (25, 50))
    sev.sensitivity(tmp_path / "study", models=[], thresholds=["95%"])
    assert first.record["inputs"] == again.record["inputs"]
    for given in (tmp_path, tmp_path / "**" / "*.*"):
        assert sorted(file.path.name for file in find_files(given)) == ["daily.parquet", "stations.csv"]
    assert len(find_files(tmp_path / "study" / "stations.csv")) == 1
    with pytest.raises(sev.InputError, match="those of a saved study"):
        sev.read(tmp_path / "study")
