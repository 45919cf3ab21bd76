"""Files that may be gzipped or zipped, read and written as if they were not."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, cast

from langsim import files
from langsim.diagnostics import Diagnostic, Location, listing

LARGEST_EXPANSION = 500
# Below this size any expansion is harmless, and very regular little files do pass the limit.
_HARMLESS = 64 * 2**20
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError)
_BLOCK = 2**20


class Unpacked:
    """The bytes of a file, whose unpacked size is held to a limit."""

    def __init__(self, path: Path, raw: IO[bytes], stream: IO[bytes], limit: int) -> None:
        self.path = path
        self.limit = limit
        self.stored_size = path.stat().st_size
        self._raw, self._stream = raw, stream
        self._given = 0

    @property
    def stored_read(self) -> int:
        """How far into the file on disk the reading has come."""
        return self._raw.tell()

    def read(self, size: int) -> bytes:
        """Up to `size` bytes; fewer only at the end."""
        try:
            block = self._stream.read(size)
        except _DAMAGE as error:
            cause = "cut short" if isinstance(error, EOFError) else f"damaged ({error})"
            place = Location(str(self.path), self._lines_before_damage())
            raise Diagnostic(f"this packed file is {cause}", place, "fetch it again") from None
        self._given += len(block)
        if self._given > self.limit:
            raise too_large(self.path, self.limit)
        if self._given > allowed_size(self.stored_read):
            raise expands_too_far(self.path)
        return block

    def blocks(self, size: int = _BLOCK) -> Iterator[bytes]:
        while block := self.read(size):
            yield block

    def _lines_before_damage(self) -> int:
        lines = 1
        try:
            self._stream.seek(0)
            while block := cast(io.BufferedIOBase, self._stream).read1(2**13):
                lines += block.count(b"\n")
        except _DAMAGE:
            pass
        return lines


def allowed_size(packed_size: int) -> int:
    return max(_HARMLESS, LARGEST_EXPANSION * packed_size)


def too_large(what: Path | str, limit: int) -> Diagnostic:
    return Diagnostic(f"{what} is larger than the limit of {limit // 2**20:,} MB")


def expands_too_far(path: Path) -> Diagnostic:
    message = f"{path} unpacks to more than {LARGEST_EXPANSION} times its size, which is the limit"
    return Diagnostic(message, hint="if the file is what it should be, unpack it first")


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Unpacked]:
    """Open a file. Its first bytes, not its name, say whether it is packed."""
    with files.reading(path), ExitStack() as stack:
        if path.exists() and not path.is_file():
            raise Diagnostic(f"cannot read {path}: it is not an ordinary file")
        raw = stack.enter_context(path.open("rb"))
        magic = raw.peek(4)[:4]
        stream: IO[bytes] = raw
        if magic.startswith(_GZIP):
            stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=raw)))
        elif magic == _ZIP:
            archive = stack.enter_context(_archive(path, raw))
            if (member := _only_member(path, archive)) is None:
                raw.seek(0)
            else:
                stream = stack.enter_context(_open_member(path, archive, member))
        if stream is raw and path.stat().st_size > limit:
            raise too_large(path, limit)
        yield Unpacked(path, raw, stream, limit)


def _archive(path: Path, raw: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(raw)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise Diagnostic("this zipped file is damaged or cut short", Location(str(path))) from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> str | None:
    """The one file in an archive, or None if the archive is itself a document, as xlsx is."""
    names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
    if "[Content_Types].xml" in names or "mimetype" in names:
        return None
    names = [n for n in names if not PurePosixPath(n).name.startswith(".")]
    inner = [n for n in names if PurePosixPath(n).name.casefold() == path.stem.casefold()]
    if len(inner or names) != 1:
        message = f"this archive holds {listing(names) or 'no file'}, and not one file"
        raise Diagnostic(message, Location(str(path)), "unpack it, and name the file to read")
    return (inner or names)[0]


def _open_member(path: Path, archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (RuntimeError, ValueError, zipfile.BadZipFile):
        message = f'cannot unpack "{name}": it has a password, an unusual compression or damage'
        raise Diagnostic(message, Location(str(path)), "unpack it first") from None


def inner_name(path: Path) -> str:
    """The name that a file has once unpacked: `log.xes` for `log.xes.gz`."""
    if path.suffix.lower() == ".zip" and path.is_file():
        with files.reading(path), path.open("rb") as raw:
            if raw.peek(4).startswith(_ZIP):
                return _only_member(path, _archive(path, raw)) or path.stem
    return plain_name(path)


def plain_name(path: Path) -> str:
    """A file's name without `.gz` or `.zip`."""
    return path.stem if path.suffix.lower() in (".gz", ".zip") else path.name


def read_bytes(path: Path, limit: int = files.LARGEST_MODEL) -> bytes:
    """The whole of a file, unpacked."""
    with unpacked(path, limit) as stream:
        whole = io.BytesIO()
        for block in stream.blocks():
            whole.write(block)
        return whole.getvalue()


@contextmanager
def packed(path: Path) -> Iterator[IO[bytes]]:
    """Write a file atomically, packed as its name asks."""
    with files.atomic(path) as scratch, packed_in(scratch, path) as stream:
        yield stream


@contextmanager
def packed_in(scratch: Path, path: Path) -> Iterator[IO[bytes]]:
    """Write the file that will become `path`. The same bytes give the same file."""
    with scratch.open("wb") as raw:
        # Level 1 keeps up with the simulator; level 6 is a quarter smaller and far slower.
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 1, raw, mtime=0) as stream:
                yield cast(IO[bytes], stream)
        elif path.suffix.lower() == ".zip":
            with (
                zipfile.ZipFile(raw, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
                archive.open(path.stem, "w", force_zip64=True) as member,
            ):
                yield member
        else:
            yield raw
