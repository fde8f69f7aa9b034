"""Redis settings under which quota state can be lost."""

from enforcer.store.link import Link


async def unsafe_settings(link: Link) -> dict[str, str]:
    """Each unsafe setting with what to do about it. INFO is used, as CONFIG is often closed."""
    replies = await link.run([(0, ("INFO", "persistence")), (0, ("INFO", "memory"))])
    lines = b"\n".join(replies).decode(errors="replace").splitlines()
    info = dict(line.split(":", 1) for line in lines if ":" in line)
    unsafe = {}
    if info.get("aof_enabled") == "0":
        unsafe["appendonly"] = "Redis keeps no append-only file; set `appendonly yes`"
    if info.get("maxmemory_policy", "noeviction") != "noeviction":
        unsafe["maxmemory-policy"] = "Redis may evict accounts; set `maxmemory-policy noeviction`"
    return unsafe
