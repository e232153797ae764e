"""Programs that the tests run in processes of their own: `python jobs.py JOB ARGUMENTS...`."""

import json
import os
import signal
import sys
import threading

import jax
import numpy as np

import jaxmsuq as mq
from jaxmsuq._files import checkpoints
from jaxmsuq._linalg import loops

TERMS = 0.4 * np.cos(np.outer([1.0, 2.0], np.arange(21)))


def study(name):
    """Counts that four devices do not divide."""
    field, key = mq.LogAffine(0.0, TERMS, [mq.Uniform(-1, 1)] * 2), jax.random.key(0)
    stack = mq.Ensemble(np.exp(np.random.default_rng(0).normal(size=(7, 21))))
    coefficient, method = {
        "patches": (field, mq.Multiscale(7, layers=1, order=1)),
        "nodes": (field, mq.Collocation(points=3)),
        "samples": (field, mq.Sampling(10, key)),
        "realizations": (stack, mq.Sampling()),
        "clusters": (stack, mq.ClusterMultiscale(5, 2, 2, key)),
        "snapshots": (field, mq.Multiscale(7, order=2)),
        "near an anchor": (field, mq.Multiscale(7, layers=2, order=1, local=True)),
        "global to tol": (field, mq.Multiscale(7, tol=1e-2)),
        "localized to tol": (field, mq.Multiscale(7, layers=2, tol=1e-2)),
    }[name]
    return mq.Diffusion(mq.Grid(21), coefficient), method


def answer(name, **options):
    u = mq.prepare(*study(name), **options)(1.0)
    return np.array([u.mean, u.std]).tolist()


def on_four_devices(name):
    jax.config.update("jax_num_cpu_devices", 4)
    splits, shard_map = [], jax.shard_map
    jax.shard_map = lambda *args, **options: splits.append(1) or shard_map(*args, **options)
    model = mq.prepare(*study(name), mesh=jax.make_mesh((2, 2), ("a", "b")))
    u, count = model(1.0), len(splits)
    slope = jax.jit(jax.grad(lambda rate, model: model(rate).std.sum()))(2.0, model)
    return {"values": np.array([u.mean, u.std]).tolist(), "splits": count, "slope": float(slope)}


def in_two_processes(port, rank, dies):
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address,
        2,
        int(rank),
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=10,
    )
    mesh = jax.sharding.Mesh(jax.devices(), "all")
    values = {name: answer(name, mesh=mesh) for name in ("nodes", "realizations")}
    print(json.dumps(values), flush=True)
    if rank == dies:
        os.kill(os.getpid(), signal.SIGKILL)
    return answer("samples", mesh=mesh)


def killed_after_two_steps(name, folder):
    write, keys, lock = checkpoints.Checkpoints.write, [], threading.Lock()

    def write_and_count(self, key, arrays):
        with lock:  # Steps finish on several threads.
            write(self, key, arrays)
            keys.append(key)
            if len(keys) == 2:
                os.kill(os.getpid(), signal.SIGKILL)

    checkpoints.Checkpoints.write, loops.RECORD_EVERY = write_and_count, 0.0
    return answer(name, checkpoint=folder)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
