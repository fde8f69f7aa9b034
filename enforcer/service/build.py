"""Whether the hot path runs compiled. setup.py lists its modules."""

from enforcer.pipeline import batch


def build_kind() -> str:
    return "uncompiled" if batch.__file__.endswith(".py") else "compiled"
