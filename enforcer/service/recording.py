from contextlib import AbstractContextManager
from pathlib import Path

from enforcer.errors import EnforcerError
from enforcer.pipeline.ledger import Ledger


def recording(ledger: Ledger, path: Path) -> AbstractContextManager[None]:
    raise EnforcerError("record: not available in this build")
