"""Settings for the whole process, which only the command line may make."""

import contextlib
import gc
import os
from pathlib import Path

import jax

_CACHE_BYTES = 500 * 2**20


def use_precision(dtype: str) -> None:
    """So that the `jnp` arrays in a user's file have the precision of the run."""
    jax.config.update("jax_enable_x64", dtype != "float32")


def collect_garbage_less() -> None:
    """Tracing makes many short-lived objects, and each full collection would walk all of JAX's modules again."""
    gc.freeze()
    gc.set_threshold(100_000)


def keep_compiled_programs() -> None:
    """Keep programs on disk, so that the next start need not compile. An empty JAXLEA_CACHE turns this off."""
    if jax.config.jax_compilation_cache_dir or os.environ.get("JAXLEA_CACHE") == "":  # type: ignore[attr-defined]
        return
    with contextlib.suppress(OSError, RuntimeError):  # without a home to write in, every start compiles
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxlea"
        folder = Path(os.environ.get("JAXLEA_CACHE") or usual) / "programs"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            _drop_damaged(folder)
            _drop_oldest(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _drop_damaged(folder: Path) -> None:
    """JAX writes an entry in place and never again, so a kill or a full disk would spoil it for good.

    Only the entries that changed since the last start are read.
    """
    try:
        from jax._src.compilation_cache import decompress_executable
    except ImportError:
        return
    checked, checking = folder / "checked", folder / f"checking-{os.getpid()}"
    since = checked.stat().st_mtime if checked.exists() else 0
    checking.touch()
    try:
        for path in folder.glob("*-cache"):
            try:
                if path.stat().st_ctime >= since and not decompress_executable(path.read_bytes()):
                    raise EOFError
            except Exception:  # each compressor has errors of its own
                path.unlink(missing_ok=True)
        checking.replace(checked)
    finally:
        checking.unlink(missing_ok=True)


def _drop_oldest(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _CACHE_BYTES:
            path.unlink(missing_ok=True)
