import os
import stat

import pytest

from jaxlea.files.atomic import write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def write(path):
    with write_atomically(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("mode", [None, 0o600, 0o664])
def test_a_link_is_followed_and_the_mode_is_kept(tmp_path, mode):
    (tmp_path / "far").mkdir()
    (tmp_path / "plain").touch()
    real = tmp_path / "far" / "real"
    if mode:
        real.write_text("old")
        real.chmod(mode)
    (tmp_path / "link").symlink_to("far/real")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (real.read_text(), os.listdir(real.parent)) == ("new", ["real"])
    assert stat.S_IMODE(real.stat().st_mode) == (mode or stat.S_IMODE((tmp_path / "plain").stat().st_mode))


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent/a\.csv"):
        write(tmp_path / "absent" / "a.csv")
