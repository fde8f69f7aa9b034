from enforcer.errors import EnforcerError
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.radius.settings import RadiusSettings
from enforcer.pipeline.ledger import Ledger


def create_adapter(ledger: Ledger, settings: RadiusSettings, worker: str, shadow: bool) -> Adapter:
    raise EnforcerError("radius: not available in this build")
