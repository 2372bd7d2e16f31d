"""The files that the strings in a user's code and data may name."""

import importlib.util
import os
from contextlib import suppress
from pathlib import Path

from jaxlea.core.fingerprint import is_library
from jaxlea.running import bytecode, digests

_MOST_PATHS = 1000


class Mentions:
    """Paths within `home` count from there, so that a model is the same in another folder."""

    def __init__(self, home: Path | None) -> None:
        self._home = None if home is None else str(home)
        self._texts: dict[str, None] = {}
        self._folders: dict[str, None] = dict.fromkeys(["", *([self._home] if self._home else [])])

    def files(self) -> dict[str, list[str]]:
        """The existing files that each string or path may name, by itself or within a folder that was met."""

        def places(text: str, folders: list[str]) -> set[str]:
            endings = {text, text.lstrip("/")}  # as in f"{folder}/data.csv"
            return {os.path.abspath(os.path.join(folder, ending)) for folder in folders for ending in endings}

        folders = list(self._folders)[:16]
        inner = {path for text in self._texts if text.strip("./") for path in places(text, folders)}
        folders += sorted(filter(os.path.isdir, inner))[:16]
        found = {text: places(text, folders) for text in self._texts}
        files = {self._homeless(text): sorted(filter(os.path.isfile, paths)) for text, paths in found.items()}
        return {name: paths for name, paths in files.items() if paths}

    def note_folder_of(self, file: str) -> None:
        self._folders[os.path.dirname(file)] = None

    def note_code(self, reading: bytecode.Reading, with_its_files: bool) -> None:
        """A module that a function imports for itself may not have run yet, so it counts as a file."""
        for text in sorted(reading.texts):
            self.note(text, with_its_files)
        for name in sorted(reading.imports):
            with suppress(Exception):
                origin = importlib.util.find_spec(name.partition(".")[0]).origin  # type: ignore[union-attr]
                if origin and origin.endswith(".py") and not is_library(origin) and origin not in self._texts:
                    self.note(origin, with_its_files)
                    self.note_code(bytecode.read(compile(Path(origin).read_bytes(), origin, "exec")), with_its_files)

    def note(self, text: str, with_its_files: bool) -> str:
        """The digest of a text. Where it names a folder, `with_its_files` takes those in it as mentioned too."""
        if 0 < len(text) < 1024 and len(self._texts) < _MOST_PATHS and "\0" not in text:
            self._texts[text] = None
            with suppress(OSError):
                inside = sorted(os.listdir(text)) if os.path.isdir(text) and text.strip("./") else None
                if inside == [] and os.path.isabs(text):  # such as a new temporary one
                    return "an empty folder"
                if inside:
                    self._folders[text] = None
                if inside and with_its_files:
                    self._texts |= {os.path.join(text, name): None for name in inside[:_MOST_PATHS]}
        return digests.of_text(self._homeless(text))

    def _homeless(self, text: str) -> str:
        return text if self._home is None else text.replace(self._home, ".").replace(os.sep, "/")
