"""Tables that come compressed."""

import gzip
import io
import zlib

from gfgm_sim.errors import InputError
from gfgm_sim.support.limits import Limit

_GZIP = b"\x1f\x8b"
_OTHER_PACKERS = {b"BZh91AY&SY": "bzip2", b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7-Zip"}
_BLOCK = 2**20


def unpacked(raw: bytes, name: str, limit: Limit) -> bytes:
    """What a gzip file holds. Any other file's bytes stay as they are."""
    for mark, packer in _OTHER_PACKERS.items():
        if raw.startswith(mark):
            raise InputError(f"{name}: is compressed with {packer}; unpack it, or use gzip")
    if not raw.startswith(_GZIP):
        return raw
    try:
        size = _unpacked_size(raw, name, limit)
        with gzip.open(io.BytesIO(raw)) as stream:
            return stream.read(size)
    except EOFError:
        raise InputError(f"{name}: the gzip file is cut short; copy or download it again") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name}: the gzip file is damaged ({error}); copy or download it again") from None


def _unpacked_size(raw: bytes, name: str, limit: Limit) -> int:
    """Count the bytes without keeping them. The size that gzip records is modulo 4 GiB, and of its last part only."""
    size = 0
    with gzip.open(io.BytesIO(raw)) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            limit.check(size, f"{name}, as far as it was unpacked")
    return size
