"""Where things are in Redis. A shard's keys share a hash tag, so one script can change them."""

from zlib import crc32

from enforcer.redis_client.shards import SHARDS as SHARDS
from enforcer.redis_client.shards import key_stem


def shard_of(name: str) -> int:
    return crc32(name.encode()) % SHARDS


class ShardKeys:
    def __init__(self, prefix: str, shard: int) -> None:
        self.stem = key_stem(prefix, shard)
        self.head = self.stem + "writer"  # the stamp of the latest commit
        self.priority = self.stem + "priority"  # a worker's claim to go first
        self.records = self.stem + "records"
        self.format_1_accounts = self.stem + "accounts:1"
        self.fenced = self.stem + "accounts"  # where workers of format 1 look; see `upgrade`
        self.names = self.stem + "names"  # number or alias -> pointer to an account
        self.spellings = self.stem + "spellings"  # user names that are not in lower case
        self.parked = self.stem + "parked"  # numbers that left an account of this shard
        self.traces = self.stem + "traces"  # their accounts and aliases, for erasure
        self.fence = self.stem + "fence"
        self.timers = self.stem + "timers"
        self.closings = self.stem + "closings"  # each with the day on which it is dropped
        self.census = self.stem + "counts"
        self.limited = self.stem + "limited"  # SIMs by tier; see `indexes`
        self.account_names = self.stem + "account-names"
        self.swept = self.stem + "swept"  # there for a day after old days were looked for

    def outbox(self, output: str) -> str:
        return f"{self.stem}outbox:{output}"

    def repeats(self, output: str) -> str:
        return f"{self.stem}repeats:{output}"

    def audit(self, output: str) -> str:
        return f"{self.stem}audit:{output}"

    def notices(self, output: str) -> str:
        return f"{self.stem}notices:{output}"

    def closed(self, account_id: str) -> str:
        return f"{self.stem}closed:{account_id}"

    def closings_of(self, account_id: str) -> str:
        return f"{self.stem}closings:{account_id}"

    def history(self, account_id: str) -> str:
        return f"{self.stem}history:{account_id}"


def all_shard_keys(prefix: str) -> list[ShardKeys]:
    return [ShardKeys(prefix, shard) for shard in range(SHARDS)]
