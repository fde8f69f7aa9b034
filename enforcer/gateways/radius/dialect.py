"""How one gateway's accounting is to be read."""

from typing import Final

# An attribute's key is its type, or this and its type if it is one of 3GPP's.
OF_3GPP: Final = 256

USER_NAME: Final = 1
NAS_IP_ADDRESS: Final = 4
CALLED_STATION_ID: Final = 30
CALLING_STATION_ID: Final = 31
NAS_IDENTIFIER: Final = 32
ACCT_SESSION_ID: Final = 44
NAS_IPV6_ADDRESS: Final = 95
IMSI: Final = 257

KEYS_BY_NAME: Final = {
    "User-Name": USER_NAME,
    "NAS-IP-Address": NAS_IP_ADDRESS,
    "NAS-Port": 5,
    "Framed-IP-Address": 8,
    "Called-Station-Id": CALLED_STATION_ID,
    "Calling-Station-Id": CALLING_STATION_ID,
    "NAS-Identifier": NAS_IDENTIFIER,
    "Acct-Session-Id": ACCT_SESSION_ID,
    "Acct-Multi-Session-Id": 50,
    "NAS-Port-Type": 61,
    "NAS-Port-Id": 87,
    "Chargeable-User-Identity": 89,
    "NAS-IPv6-Address": NAS_IPV6_ADDRESS,
    "Framed-Interface-Id": 96,
    "Framed-IPv6-Prefix": 97,
    "3GPP-IMSI": IMSI,
    "3GPP-NSAPI": 266,
}


class Dialect:
    def __init__(
        self, name: str, secret: bytes, subscriber_attribute: str, identify: list[int]
    ) -> None:
        self.name = name
        self.secret = secret
        self.subscriber_attribute = subscriber_attribute
        self.subscriber_key = KEYS_BY_NAME[subscriber_attribute]
        self.identifies = bytes([int(key in identify) for key in range(2 * OF_3GPP)])  # by key
        self.apn: str | None = None
        self.wraps_at_32_bits = False
        self.swaps_directions = False
        self.answers_without_redis = False
        self.takes_coa = True
        self.disconnects_blocked = False
        self.top_up_bps = 10**9
        self.top_down_bps = 10**9
        self.caps_at_top_rate = False
        # The attribute that marks a record as part of another session. Type zero is none.
        self.parent_vendor = 0
        self.parent_type = 0
        self.parent_text = b""


def key_of(attribute: bytes) -> int:
    """For an identifying attribute as we keep it: whole, and alone in its Vendor-Specific."""
    return OF_3GPP + attribute[6] if attribute[0] == 26 else attribute[0]
