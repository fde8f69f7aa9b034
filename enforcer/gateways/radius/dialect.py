"""How one gateway's accounting is to be read."""

from typing import Final

# An attribute's key is its type, or this and its type if it is one of 3GPP's.
OF_3GPP: Final = 256

USER_NAME: Final = 1
CALLED_STATION_ID: Final = 30
CALLING_STATION_ID: Final = 31
ACCT_SESSION_ID: Final = 44
IMSI: Final = 257

KEYS_BY_NAME: Final = {
    "User-Name": USER_NAME,
    "NAS-IP-Address": 4,
    "NAS-Port": 5,
    "Framed-IP-Address": 8,
    "Called-Station-Id": CALLED_STATION_ID,
    "Calling-Station-Id": CALLING_STATION_ID,
    "NAS-Identifier": 32,
    "Acct-Session-Id": ACCT_SESSION_ID,
    "Acct-Multi-Session-Id": 50,
    "NAS-Port-Type": 61,
    "NAS-Port-Id": 87,
    "Chargeable-User-Identity": 89,
    "NAS-IPv6-Address": 95,
    "Framed-Interface-Id": 96,
    "Framed-IPv6-Prefix": 97,
    "3GPP-IMSI": IMSI,
    "3GPP-NSAPI": 266,
}


class Dialect:
    def __init__(self, name: str, secret: bytes, subscriber_key: int, identify: list[int]) -> None:
        self.name = name
        self.secret = secret
        self.subscriber_key = subscriber_key
        self.identifies = bytes([int(key in identify) for key in range(2 * OF_3GPP)])  # by key
        self.apn: str | None = None
        self.wraps_at_32_bits = False
        self.swaps_directions = False
        self.answers_without_redis = False


def key_of(attribute: bytes) -> int:
    """For an identifying attribute as we keep it: whole, and alone in its Vendor-Specific."""
    return OF_3GPP + attribute[6] if attribute[0] == 26 else attribute[0]
