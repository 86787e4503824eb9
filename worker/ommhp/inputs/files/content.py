"""A file's bytes, unpacked and in UTF-8, as a stream that can be read again from its start."""

import bz2
import codecs
import gzip
import io
import lzma
import shutil
import sys
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from ommhp.encodings import detect_encoding
from ommhp.errors import UsageError

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
BLOCK_BYTES = 1 << 20


class Content:
    def __init__(self, path: Path) -> None:
        """`-` is standard input. That, or a pipe, is first copied to a temporary file."""
        self.path, self.position = path, 0
        self.encoding: str | None = None
        """Once it is set, the content is given in UTF-8."""
        with _explained():
            if str(path) == "-":
                self.path = self._copy(sys.stdin.buffer)
            elif not path.is_file():
                with path.open("rb") as pipe:
                    self.path = self._copy(pipe)
            self.size = self.path.stat().st_size

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _explained(), ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            self._raw, magic = stream, stream.read(8)
            stream.seek(0)
            for start, unpack in _COMPRESSIONS.items():
                if magic.startswith(start):
                    stream = stack.enter_context(unpack(stream))
            if self.encoding is not None:
                stream = io.BufferedReader(_Recoded(stream, self.encoding, self), BLOCK_BYTES)
            yield stream

    def head(self, size: int = 1 << 16) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def guess_encoding(self) -> str:
        """By how it starts, and by the first lines that are not plain ASCII."""
        with self.open() as stream:
            telling = stream.read(1024) + stream.readline(BLOCK_BYTES)
            while len(telling) < 4 * BLOCK_BYTES and (block := stream.read(BLOCK_BYTES)):
                block += stream.readline(BLOCK_BYTES)
                telling += b"" if block.isascii() else block
        return detect_encoding(telling)

    def _copy(self, stream: IO[bytes]) -> Path:
        with tempfile.NamedTemporaryFile(prefix="ommhp-", delete=False) as copy:
            weakref.finalize(self, Path(copy.name).unlink, missing_ok=True)
            shutil.copyfileobj(stream, copy)
        return Path(copy.name)


class _Recoded(io.RawIOBase):
    """With no byte-order mark. What cannot be decoded comes out as invalid UTF-8."""

    def __init__(self, stream: IO[bytes], encoding: str, content: Content) -> None:
        self._stream, self._content, self._raw = stream, content, content._raw
        plain = codecs.lookup(encoding).name == "utf-8"
        self._decoder = None if plain else codecs.getincrementaldecoder(encoding)("ommhp.invalid")
        self._ready = memoryview(self._next().removeprefix(codecs.BOM_UTF8))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._ready = self._ready or memoryview(self._next())
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size

    def _next(self) -> bytes:
        block = self._stream.read(BLOCK_BYTES)
        self._content.position = self._raw.tell()
        if self._decoder is None:
            return block
        text = self._decoder.decode(block, final=len(block) < BLOCK_BYTES)
        return text.encode("utf-8", "surrogateescape")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise UsageError(f"cannot read it: {error.strerror}") from None
        raise UsageError(f"cannot unpack it ({error}); copy it again") from None
    except UnicodeError as error:
        raise UsageError(f"cannot decode it ({error}); check input.encoding") from None
