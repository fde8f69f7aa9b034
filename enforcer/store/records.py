"""How an account is split into records, and what all of them have in common.

They are fields of their shard's `records` hash, so one command reads them as of one moment.

- `NUMBER`: a SIM, with its open streams and their permits. Every report writes it.
- `c:NUMBER`: its closed streams, ended sessions, command ids and earlier days, if it has any.
- `a:ID`: the account's plan, options and periods. A report outside its permit writes it.
- `l:ID`: its lists of members and command ids, if they are long.

A record opens with its stamp: the format, and five bytes that name the commit which wrote it.
"""

from typing import Final
from zlib import crc32

from librt.strings import BytesWriter, read_u32_le, write_u32_le
from mypy_extensions import u32

from enforcer.rating.refusal import Refusal
from enforcer.store.packing import Reader

FORMAT: Final = 2
RECORD_HEAD: Final = b"\x02"
FORMAT_BYTE: Final = b"\x01"  # opens the small stored values, which are all in their first format
STAMP_BYTES: Final = 6
CHECKSUM_BYTES: Final = 4

CLOSED: Final = "c:"
ACCOUNT: Final = "a:"
LISTS: Final = "l:"
FORMAT_1: Final = "1:"  # no field of that hash: it stands for an account that is not yet converted

Records = dict[str, bytes]  # by field. An empty one is known to be absent.

DAMAGE: Final = (IndexError, ValueError, OverflowError, RecursionError)
LAST_DAY: Final = 150_000


def unreadable(what: str, cause: str) -> Refusal:
    return Refusal("unreadable_record", f"the stored record of {what} {cause}")


def refusal_for(error: Exception, account_id: str, work: str) -> Refusal:
    """A damaged record may still decode, and then any error can come of the work on it."""
    if isinstance(error, Refusal):
        return error.bare()
    return unreadable(f"account {account_id!r}", f"cannot be {work}: {error!r}")


def format_of(record: bytes, what: str, newest: int) -> int:
    if len(record) == 0 or record[0] == 0:
        raise unreadable(what, "is damaged")
    if record[0] > newest:
        raise unreadable(what, f"has format {record[0]}, newer than this release's {newest}")
    return record[0]


def checksum_seed(account_id: str) -> int:
    """Ties a record to its account. Reversed, or all accounts of a shard would share six bits."""
    return int(crc32(account_id.encode()[::-1]))


def put_checked(out: BytesWriter, body: bytes, seed: int) -> None:
    write_u32_le(out, u32(crc32(body, seed)))
    out.write(body)


def take_checksum(source: Reader, seed: int) -> None:
    """It covers all that follows it."""
    data, at = source.data, source.at
    if int(read_u32_le(data, at)) != crc32(data[at + CHECKSUM_BYTES :], seed):
        raise ValueError("its checksum is wrong")
    source.at = at + CHECKSUM_BYTES


def sealed(stamp: bytes, body: bytes, seed: int) -> bytes:
    out = BytesWriter()
    out.write(stamp)
    put_checked(out, body, seed)
    return out.getvalue()


def unsealed(record: bytes, seed: int) -> Reader:
    source = Reader(record, STAMP_BYTES)
    take_checksum(source, seed)
    return source
