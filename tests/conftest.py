import gc
import os
from pathlib import Path

import jax
import pytest

# Most of the tests' time goes to LLVM. Set XLA_FLAGS, even to nothing, to test fully optimized code.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")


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
