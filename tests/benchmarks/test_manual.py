"""The command that measures the manual's figures."""

import subprocess
import sys

from problems import ROOT

SCRIPT = """
from asv_benchmarks import manual
manual.PARTS = {"first": "mpi --help", "second": "mpi --no-such-option"}
manual.main()
"""


def test_it_keeps_finished_parts_and_names_a_failed_one(tmp_path):
    def run():
        command = [sys.executable, "-c", SCRIPT, "--output", tmp_path]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    outcome = run()
    assert outcome.returncode and "'second' failed" in outcome.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["first.md"]
    assert "--side" in (tmp_path / "first.md").read_text()
    assert "first" in outcome.stdout and "first" not in run().stdout
