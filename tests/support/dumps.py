"""Looks for a number and its aliases in every key and value of a Redis."""

from librt.strings import BytesWriter

from enforcer.store.account_records import numbers_in
from enforcer.store.packing import put_int, put_signed

READERS = {
    b"string": lambda store, key: [store.get(key) or b""],
    b"hash": lambda store, key: [b"%s\0%s" % pair for pair in store.hgetall(key).items()],
    b"list": lambda store, key: store.lrange(key, 0, -1),
    b"set": lambda store, key: store.smembers(key),
    b"zset": lambda store, key: store.zrange(key, 0, -1),
    b"none": lambda store, key: [],
}


def _packed(put, value):
    out = BytesWriter()
    put(out, value)
    return out.getvalue()


def keys_naming(store, number, *aliases):
    """Without their shards and with only the first part of their names, such as `history`."""
    national = number[2:]
    texts = [national, " ".join([national[:3], national[3:6], national[6:]]), *aliases]
    needles = [text.lower().encode() for text in texts]
    packed = [_packed(put, int(number)) for put in (put_int, put_signed)]
    found = set()
    for key in store.keys("*"):
        parts = [key, *READERS[store.type(key)](store, key)]
        is_named = any(needle in part.lower() for part in parts for needle in needles)
        is_named |= any(needle in part for part in parts for needle in packed)
        if key.endswith(b":records"):  # where a member is its distance from the one before
            records = {field.decode(): value for field, value in store.hgetall(key).items()}
            ids = [field[2:] for field in records if field.startswith("a:")]
            is_named |= any(number in numbers_in(each, records) for each in ids)
        if is_named:
            found.add(key.decode().split(":")[2])
    return found
