"""Meshes of virtual devices, and of two processes on the loopback address."""

import ipaddress
import json
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from scale import jobs

import jaxmsuq as mq


def start(*arguments):
    command = [sys.executable, jobs.__file__, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    """The lines of JSON that it printed, and its errors."""
    try:
        printed, errors = process.communicate(timeout=240)
    finally:
        process.kill()
    return [json.loads(line) for line in printed.splitlines() if line[:2] in ('{"', "[[")], errors


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["patches", "snapshots", "nodes", "samples", "realizations", "clusters"]
)
def test_four_devices_give_the_result_of_one(name):
    lines, errors = finish(start("on_four_devices", name))
    assert lines, errors
    assert lines[0]["splits"] > 0
    alone = jobs.answer(name)
    np.testing.assert_allclose(lines[0]["values"], alone, rtol=1e-9, atol=1e-14)
    assert lines[0]["slope"] == pytest.approx(sum(alone[1]))


@pytest.mark.slow
@pytest.mark.parametrize("dies", ["neither", 1])
def test_two_processes_give_the_result_of_one_and_an_error_if_one_dies(dies):
    if not ipaddress.ip_address(socket.gethostbyname(socket.gethostname())).is_loopback:
        pytest.skip("the processes would listen on this host's address, which is not loopback")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [start("in_two_processes", port, rank, dies) for rank in (0, 1)]
    for process, (lines, errors) in zip(processes, list(map(finish, processes)), strict=True):
        assert lines, errors
        for name, values in lines[0].items():
            np.testing.assert_allclose(values, jobs.answer(name), rtol=1e-9, atol=1e-14)
        if dies == "neither":
            np.testing.assert_allclose(lines[1], jobs.answer("samples"), rtol=1e-9, atol=1e-14)
        assert (process.returncode == 0) == (len(lines) == 2) == (dies == "neither")
        assert "ValueError" not in errors or "Gloo" in errors


def test_bad_meshes_and_checkpoints_are_named(tmp_path):
    problem = mq.Diffusion(mq.Grid(4), 1.0)
    with pytest.raises(ValueError, match=r"must be a jax\.sharding\.Mesh"):
        mq.prepare(problem, mesh=jax.devices())
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda: mq.prepare(problem, checkpoint=tmp_path))()
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        mq.prepare(problem, checkpoint=tmp_path / "file")
