"""Settings for the whole process, which only the command line may make."""

import contextlib
import os
from pathlib import Path

import jax

from jaxlea.core import shelf


def use_precision(dtype: str) -> None:
    """So that the `jnp` arrays in a user's file have the precision of the run."""
    jax.config.update("jax_enable_x64", dtype != "float32")


def keep_compiled_programs() -> None:
    """Turn on JAX's own cache, for the commands that compile more than runs. An empty JAXLEA_CACHE turns this off."""
    if not jax.config.jax_compilation_cache_dir and (folder := shelf.folder_for(True)):  # type: ignore[attr-defined]
        with contextlib.suppress(OSError):
            _drop_damaged(folder)
            shelf.drop_unused(folder)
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
        for path in {*folder.glob("*-cache")} - {*folder.glob(shelf.PREFIX + "*")}:
            try:
                if path.stat().st_ctime >= since and not decompress_executable(path.read_bytes()):
                    raise EOFError
            except Exception:  # each compressor has errors of its own
                path.unlink(missing_ok=True)
        checking.replace(checked)
    finally:
        checking.unlink(missing_ok=True)
