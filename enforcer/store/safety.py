"""Redis settings under which quota state can be lost."""

from enforcer.store.link import Link

ADVICE = {
    "appendonly": "Redis keeps no append-only file; set `appendonly yes`",
    "maxmemory-policy": "Redis may evict accounts; set `maxmemory-policy noeviction`",
}


async def unsafe_settings(link: Link) -> dict[str, str]:
    """Each unsafe setting with what to do about it. INFO is used, as CONFIG is often closed."""
    shards = await link.one_shard_a_node()
    replies = await link.run(
        (at, ("INFO", part)) for at in shards for part in ("persistence", "memory")
    )
    lines = set(b"\n".join(replies).splitlines())
    policies = {line for line in lines if line.startswith(b"maxmemory_policy:")}
    unsafe = {
        "appendonly": b"aof_enabled:0" in lines,
        "maxmemory-policy": bool(policies - {b"maxmemory_policy:noeviction"}),
    }
    return {setting: advice for setting, advice in ADVICE.items() if unsafe[setting]}
