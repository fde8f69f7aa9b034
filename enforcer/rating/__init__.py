"""The rating engine: an account, an event and the time give the changed account and its effects.

Nothing here has I/O, a clock, logging or metrics. Every path into the product uses this engine.
"""
