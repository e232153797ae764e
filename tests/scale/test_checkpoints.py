"""Offline stages that are killed, and resumed in another process."""

import signal
import subprocess
import sys

import pytest
from scale import jobs

import jaxmsuq as mq
from jaxmsuq._files.checkpoints import Checkpoints
from jaxmsuq._linalg import loops


@pytest.fixture
def writes(monkeypatch):
    """The key of every step that is computed and written."""
    keys, write = [], Checkpoints.write
    monkeypatch.setattr(loops, "RECORD_EVERY", 0.0)
    monkeypatch.setattr(Checkpoints, "write", lambda *args: keys.append(args[1]) or write(*args))
    return keys


@pytest.mark.slow
@pytest.mark.parametrize("name", ["patches", "global to tol", "localized to tol", "near an anchor"])
def test_a_killed_stage_resumes_to_the_same_bits_without_repeating_a_step(name, tmp_path, writes):
    command = [sys.executable, jobs.__file__, "killed_after_two_steps", name, tmp_path / "killed"]
    assert subprocess.run(command, check=False, timeout=200).returncode == -signal.SIGKILL
    whole, steps = jobs.answer(name, checkpoint=tmp_path / "whole"), len(writes)
    writes.clear()
    assert jobs.answer(name, checkpoint=tmp_path / "killed") == whole == jobs.answer(name)
    assert len(writes) == steps - 2 > 0


def test_the_steps_of_another_problem_and_damaged_ones_are_computed_anew(tmp_path, writes):
    (problem, method), first = jobs.study("nodes"), jobs.answer("nodes", checkpoint=tmp_path)
    (path,) = tmp_path.iterdir()
    assert jobs.answer("nodes", checkpoint=tmp_path) == first
    assert len(writes) == 1
    doubled = mq.Diffusion(problem.grid, problem.coefficient, anisotropy=2.0)
    assert 2 * mq.prepare(doubled, method, checkpoint=tmp_path)(1.0).mean[9] == pytest.approx(
        first[0][9]
    )
    path.write_bytes(path.read_bytes()[:-9])
    assert jobs.answer("nodes", checkpoint=tmp_path) == first
    assert len(writes) == 3
