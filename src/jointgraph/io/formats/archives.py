"""Zip archives: a single zipped file, and members that inflate to more than they declare."""

import re
from collections.abc import Iterable
from copy import copy
from io import BufferedIOBase
from typing import IO, cast
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from jointgraph.io.options import listing

_BLOCK = 2**20
# Folders, and what macOS adds.
_CLUTTER = re.compile(r"/$|^__MACOSX/|\.DS_Store$")


def unzipped(file: BufferedIOBase) -> BufferedIOBase:
    """The one file in an archive. A workbook, sound or not, is left as it is."""
    try:
        archive = ZipFile(cast(IO[bytes], file))
    except (BadZipFile, NotImplementedError, ValueError):
        names = []
    else:
        names = [x for x in archive.namelist() if not _CLUTTER.search(x)]
    if not names or any(name.endswith(".xml") for name in names):
        file.seek(0)
        return file
    if len(names) > 1:
        raise BadZipFile(f"it holds {listing(names)}; unzip it, and give the files")
    _require_deflate(archive)
    try:
        return cast(BufferedIOBase, archive.open(names[0]))
    except (RuntimeError, ValueError):
        raise BadZipFile(f"{listing(names)} is encrypted or damaged; unzip it") from None


def require_declared_sizes(archive: ZipFile, read_whole: Iterable[ZipInfo]) -> None:
    """Refuse what zipfile would inflate in one piece, before it cuts it to the declared size."""
    _require_deflate(archive)
    for member in read_whole:
        longer = copy(member)
        longer.file_size += 1
        with archive.open(longer) as file:
            if sum(map(len, iter(lambda: file.read(_BLOCK), b""))) > member.file_size:
                raise BadZipFile(f"{member.filename} is longer than it declares")


def _require_deflate(archive: ZipFile) -> None:
    """With the other methods, zipfile sets no bound on what one read inflates to."""
    if any(one.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for one in archive.infolist()):
        raise BadZipFile("it is compressed with another method than deflate")
