import os

from jax._src.compilation_cache import compress_executable

from jaxlea.cli.process import _drop_damaged


def test_a_part_written_program_is_dropped_and_a_whole_one_stays(tmp_path):
    whole = compress_executable(os.urandom(10_000))
    for _ in ("at the first start", "at a later one"):
        for name, content in {"whole": whole, "cut": whole[:4096], "empty": b""}.items():
            (tmp_path / f"{name}-cache").write_bytes(content)
        _drop_damaged(tmp_path)
        assert sorted(os.listdir(tmp_path)) == ["checked", "whole-cache"]
