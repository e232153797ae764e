import os
import pickle
import signal
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from files.stored_files import STORED, parametric, rod
from numpy.testing import assert_allclose, assert_array_equal

import jaxmsuq as mq
from jaxmsuq._files.storing.container import write_container
from jaxmsuq._files.storing.records import _shared_plan
from jaxmsuq._files.storing.versions import VERSION
from jaxmsuq._linalg.dissection_plan import plan_dissection


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.jmq"


def test_arrays_and_plain_values_keep_their_types_and_bits(path):
    random = np.random.default_rng(0)
    arrays = [
        (100 * random.normal(size=shape)).astype(dtype).T
        for dtype in (bool, "i1", "i4", "i8", "f4", "f8")
        for shape in ((1,), (0, 3), (4, 3, 2))
    ]
    plain = (None, True, 2**70, 0.1, -np.inf, "é\n", (), [1, (2,)], {"kind": "grid", "fields": {}})
    key, shared = jax.random.key(5), jnp.arange(3.0)
    mq.save(path, [arrays, plain, key, shared, shared, np.float32(2), np.array(1.5), np.nan])
    loaded = mq.load(path)
    for ours, theirs in zip(loaded[0], arrays, strict=True):
        assert_array_equal(ours, theirs, strict=True)
    assert repr(loaded[1]) == repr(plain)
    assert loaded[2] == key
    assert isinstance(loaded[3], jax.Array)
    assert loaded[3] is loaded[4]
    assert repr(loaded[5:]) == repr([np.float32(2), np.array(1.5), np.nan])


def test_a_loaded_model_transforms_and_compiles_once_for_all_loads():
    first, second = (mq.load(STORED / "v1/multiscale-probe.jmq") for _ in range(2))
    traces = []

    @jax.jit
    def slopes(model, rates):
        traces.append(model)
        return jax.vmap(jax.grad(lambda rate: model(rate).mean.sum()))(rates)

    assert_allclose(slopes(first, jnp.ones(2)), slopes(second, jnp.zeros(2)))
    assert_allclose(slopes(first, jnp.ones(2)), (first(1.0).mean - first(0.0).mean).sum())
    assert len(traces) == 1


@pytest.mark.parametrize("counts", [(9,), (5, 13), (4, 3, 6)])
def test_a_plan_is_shared_only_if_it_is_the_same(path, counts):
    for sides in np.random.default_rng(0).random((4, len(counts), 2)) < 0.5:
        plan = plan_dissection(counts, tuple(map(tuple, sides.tolist())))
        mq.save(path, plan)
        assert mq.load(path) is plan
    other = type(plan)(plan.counts, (99,) * len(counts), plan.cell, plan.levels)
    assert _shared_plan(other) is other


@pytest.mark.large
def test_a_tabulated_coefficient_is_enough_to_factorize_again(path, monkeypatch):
    monkeypatch.setattr("jaxmsuq._methods.collocation._KEPT_SHARE", 0)
    model = mq.prepare(rod(parametric), mq.Collocation(level=2))
    mq.save(path, model)
    loaded, node = mq.load(path), model.projection.nodes[1]
    assert loaded.systems is None
    assert_allclose(loaded(1.0).std, model(1.0).std, atol=1e-15)
    assert np.isnan(loaded.coefficient(node + 1e-3)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: mq.prepare(rod(parametric), mq.Sampling(8, jax.random.key(0))),
            "value.coefficient is a Parametric function .* Use Affine",
        ),
        (lambda: {"f": [np.sin]}, r"value\['f'\]\[0\] is a function"),
        (lambda: {1: 2}, "is a dict, which cannot be stored"),
        (lambda: np.array([{}]), "array of object"),
        (lambda: np.ma.masked_all(2), "MaskedArray"),
    ],
)
def test_what_cannot_be_stored_is_refused_and_nothing_is_lost(path, make, message):
    mq.save(path, "old")
    with pytest.raises(ValueError, match=message):
        mq.save(path, make())
    assert mq.load(path) == "old"
    assert os.listdir(path.parent) == [path.name]


def test_bad_places_are_named(path):
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda x: mq.save(path, x))(1.0)
    with pytest.raises(ValueError, match="path must be a string or a Path, got Grid"):
        mq.save(mq.Grid(2), path)
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        mq.save(path / "inner", 1)
    with pytest.raises(ValueError, match="is a folder"):
        mq.save(path.parent, 1)
    with pytest.raises(FileNotFoundError, match="there is no file"):
        mq.load(path)


def test_every_truncation_and_every_changed_byte_is_refused(path):
    mq.save(path, mq.Grid(3, active=[True, False, True]))
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for place in range(len(whole)):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match=r"model\.jmq: it is truncated"):
            mq.load(path)
        changed = bytes([whole[place] ^ 1 << int(random.integers(8))])
        path.write_bytes(whole[:place] + changed + whole[place + 1 :])
        with pytest.raises(ValueError, match=r"corrupted|truncated|newer release"):
            mq.load(path)


def test_a_large_damaged_file_is_refused_in_little_memory(path, refused_cheaply):
    mq.save(path, np.zeros(4 * 10**6))
    with path.open("r+b") as file:
        file.seek(30 * 10**6)
        file.write(b"\1")
    with refused_cheaply("checksum does not match"):
        mq.load(path)


@pytest.mark.parametrize(
    ("version", "value", "message"),
    [
        (VERSION + 1, None, f"format version {VERSION + 1}.* upgrade jaxmsuq"),
        (VERSION, {"kind": "os.system", "fields": {}}, "'os.system', which this release does not"),
        (VERSION, {"kind": "grid", "fields": {"shape": [2]}}, r"has the fields \['shape'\]"),
        (VERSION, {"jax": 0}, "description is not valid"),
        (VERSION, {"call": "print"}, "unknown entry"),
    ],
)
def test_a_whole_file_with_unknown_contents_is_refused(path, version, value, message):
    write_container(path, version, value, [])
    with pytest.raises(ValueError, match=message):
        mq.load(path)


def test_a_pickle_is_not_opened(path):
    path.write_bytes(pickle.dumps([1.0] * 50))
    with pytest.raises(ValueError, match=r"not written by jaxmsuq\.save"):
        mq.load(path)


def test_a_file_too_large_for_memory_is_refused(path, monkeypatch):
    mq.save(path, np.zeros(1000))
    monkeypatch.setattr("jaxmsuq._linalg.memory.memory_limit", lambda: 10_000)
    with pytest.raises(MemoryError, match="Loading it needs"):
        mq.load(path)


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_save_that_fails_or_is_killed_halfway_leaves_the_old_file(path):
    """Past the limit, a write first fails as on a full disk, and then kills the process."""
    mq.save(path, "old")
    program = """
import os, resource, signal, sys, numpy, jaxmsuq
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))
try:
    jaxmsuq.save(sys.argv[1], numpy.ones(100_000))
except OSError:
    print(os.listdir(os.path.dirname(sys.argv[1])), flush=True)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
jaxmsuq.save(sys.argv[1], numpy.ones(100_000))
"""
    child = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert (child.returncode, child.stdout) == (-signal.SIGXFSZ, f"{[path.name]}\n")
    assert [draft.stat().st_size for draft in path.parent.glob(".*.partial")] == [400_000]
    assert mq.load(path) == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_replacing_a_file_keeps_its_links_and_permissions(path):
    mq.save(path, "old")
    path.chmod(0o640)
    link = path.with_name("latest")
    link.symlink_to(path)
    mq.save(link, "new")
    assert (mq.load(path), link.is_symlink(), path.stat().st_mode & 0o777) == ("new", True, 0o640)
