"""One worker: its settings, its parts, and the embedded servers."""
