"""Standard streams that outlive their reader."""

import errno
import io
from typing import Any, TextIO


class _Forgiving(io.FileIO):
    def __init__(self, descriptor: int) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._reader_gone = errno.EIO if self.isatty() else errno.EPIPE

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno != self._reader_gone:
                raise
            return len(data)


def forgiving(stream: TextIO | None) -> TextIO:
    """A closed terminal, or a reader that has seen enough, as `head` has, makes no write fail."""
    if stream is None:  # closed before we started
        return io.StringIO()
    raw = io.BufferedWriter(_Forgiving(stream.fileno()))
    return io.TextIOWrapper(raw, stream.encoding, "backslashreplace", line_buffering=True)
