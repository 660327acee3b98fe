"""Runs each release's program on that release, which is taken from git history."""

import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# Each program, with the commit that it was written against.
RELEASES = {"program_v1": "2a9bfe0", "program_v2": "d96fa98"}

RUN_PROGRAM = """
import pathlib, pickle, sklearn_rdd
from tests.released.{program} import record

stored = record() | dict(package=sklearn_rdd.__file__)
pathlib.Path("stored.pickle").write_bytes(pickle.dumps(stored))
"""


class Run:
    """A release's program, running on that release in a process of its own."""

    def __init__(self, program, commit, folder):
        self.folder = folder
        extract_package(commit, folder)

        # The release comes first on the path, so the checkout supplies only the program.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
        command = [sys.executable, "-c", RUN_PROGRAM.format(program=program)]
        with (folder / "errors.txt").open("wb") as errors:
            self.process = subprocess.Popen(command, cwd=folder, env=environment, stderr=errors)

    def wait_for_record(self):
        assert self.process.wait() == 0, (self.folder / "errors.txt").read_text(errors="replace")

        stored = pickle.loads((self.folder / "stored.pickle").read_bytes())
        assert stored["package"].startswith(str(self.folder.resolve()))
        return stored

    def stop(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """All the programs start at once, so that one release is tested while the next still runs."""
    started = {}
    try:
        for program, commit in RELEASES.items():
            started[program] = Run(program, commit, tmp_path_factory.mktemp(program))
        yield started
    finally:
        for run in started.values():
            run.stop()


@pytest.fixture(scope="session")
def format_1(runs):
    """What `program_v1.record` returned under the release with format version 1."""
    return runs["program_v1"].wait_for_record()


@pytest.fixture(scope="session")
def format_2(runs):
    """What `program_v2.record` returned under the release with format version 2."""
    return runs["program_v2"].wait_for_record()


def extract_package(commit, folder):
    archive = folder / "release.zip"
    command = ["git", "archive", "-o", archive, commit, "sklearn_rdd"]
    try:
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    except OSError:
        pytest.skip(f"There is no git to take commit {commit} with.")
    except subprocess.CalledProcessError:
        assert not has_whole_history(), f"The history is here, and commit {commit} is not in it."
        pytest.skip(f"There is no git history to take commit {commit} from.")

    with zipfile.ZipFile(archive) as package:
        package.extractall(folder)


def has_whole_history():
    if not (ROOT / ".git").exists():
        return False
    command = ["git", "rev-parse", "--is-shallow-repository"]
    return subprocess.check_output(command, cwd=ROOT, text=True).strip() == "false"
