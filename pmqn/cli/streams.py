"""Standard output and error that cannot stop a command, on a full disk or with nobody reading them."""

import os
from contextlib import suppress
from typing import Any, TextIO


class Guarded:
    """A stream that keeps its first error for the end of the command, and drops what is written after it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.error: OSError | None = None
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding

    def write(self, text: str) -> int:
        if self.error is None:
            try:
                self.stream.write(text)
                self.stream.flush()
            except OSError as error:
                self.error = error
                self._drop_buffered()
        return len(text)

    def flush(self) -> None:
        self.write("")

    def _drop_buffered(self) -> None:
        """Or Python would try it again as it exits, and change the exit code."""
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self.stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)
