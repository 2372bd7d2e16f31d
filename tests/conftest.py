import gc
import os
from pathlib import Path

import jax
import pytest

from jaxlea.core import compiling, settings
from jaxlea.core.cache import Cache
from jaxlea.running import job

# Most of the tests' time goes to LLVM. Set XLA_FLAGS, even to nothing, to test fully optimized code.
QUICK = ["--xla_backend_optimization_level=1"]
if jax.__version_info__ < (0, 11):  # a later XLA would abort on a flag that it has dropped
    QUICK += ["--xla_cpu_parallel_codegen_split_count=1", "--xla_llvm_disable_expensive_passes=true"]
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK))


def _set_promotion(strict):
    """For every thread, and for subprocesses. In this process it also holds inside a run, which would relax it."""
    settings.FORGIVES_PROMOTION = not strict
    for name, values in {"dtype": ("standard", "strict"), "rank": ("allow", "raise")}.items():
        jax.config.update(f"jax_numpy_{name}_promotion", values[strict])
        os.environ[f"JAX_NUMPY_{name.upper()}_PROMOTION"] = values[strict]


_set_promotion(strict=True)


@pytest.fixture
def loosely_typed():
    """JAX's usual promotion, for a test whose subject is a user's function that leans on it."""
    _set_promotion(strict=False)
    yield
    _set_promotion(strict=True)


@pytest.fixture(scope="module")
def unoptimized():
    """For a module of short runs whose subject is not the machine code. It compiles twice as fast, and runs slower."""
    jax.devices()  # this process reads XLA_FLAGS once, when it first needs a device
    usual = compiling.compiler_options
    with pytest.MonkeyPatch.context() as patch:
        if os.environ["XLA_FLAGS"].split() == QUICK:
            patch.setenv("XLA_FLAGS", " ".join([*QUICK[1:], "--xla_backend_optimization_level=0"]))
            patch.setattr(compiling, "compiler_options", lambda: usual() | {"xla_backend_optimization_level": 0})
            patch.setattr(job, "_programs", Cache(48))  # these may round otherwise, so no other module gets them
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data, which only the maintainers have."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the outside reference data is not beside this checkout")
    return folder


@pytest.fixture
def compiles():
    """A list that grows by one with each program that XLA compiles."""
    events = []

    def listen(event, seconds, **_):
        events.extend([event] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def gpu_path(monkeypatch):
    """What is traced in this test is built as for a GPU. It still runs on the CPU."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.fixture(scope="module", autouse=True)
def _forget_programs():
    """Thousands of live compiled programs would exhaust the process's memory maps."""
    yield
    jax.clear_caches()


@pytest.fixture(scope="session", autouse=True)
def _keep_programs_out_of_the_home_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXLEA_CACHE", str(tmp_path_factory.mktemp("programs")))
        yield


def pytest_collection_finish():
    """Tracing makes many short-lived objects, and each full collection would walk all that was imported."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share compiled programs go to one worker: those of a file, or of an algorithm's contract."""
    for item in items:
        algorithm = item.callspec.params["name"] if item.path.name == "test_contract.py" else ""
        item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}-{item.path.stem}-{algorithm}"))
