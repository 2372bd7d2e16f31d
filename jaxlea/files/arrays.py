"""Reading a NumPy .npz file so that damage cannot pass unseen."""

import zipfile

import numpy as np


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Damage can surface as almost any error of zipfile, zlib or NumPy, so callers catch them all."""
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is only tested at the end, which a damaged shape would never reach
            raise zipfile.BadZipFile(f"{name} is longer than its shape")
    return array
