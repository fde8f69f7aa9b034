from enforcer.errors import EnforcerError
from enforcer.gateways.adapter import Adapter
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.pipeline.ledger import Ledger


def create_adapter(
    ledger: Ledger, settings: DiameterSettings, worker: str, shadow: bool
) -> Adapter:
    raise EnforcerError("diameter: not available in this build")
