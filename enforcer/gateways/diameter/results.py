"""Result codes, and the fault that turns a request into an error answer."""

from enum import IntEnum


class Result(IntEnum):
    SUCCESS = 2001
    COMMAND_UNSUPPORTED = 3001
    REALM_NOT_SERVED = 3003
    TOO_BUSY = 3004
    APPLICATION_UNSUPPORTED = 3007
    INVALID_HDR_BITS = 3008
    UNKNOWN_PEER = 3010
    AVP_UNSUPPORTED = 5001
    UNKNOWN_SESSION_ID = 5002
    INVALID_AVP_VALUE = 5004
    MISSING_AVP = 5005
    AVP_OCCURS_TOO_MANY_TIMES = 5009
    NO_COMMON_APPLICATION = 5010
    UNSUPPORTED_VERSION = 5011
    UNABLE_TO_COMPLY = 5012
    INVALID_AVP_LENGTH = 5014
    INVALID_MESSAGE_LENGTH = 5015
    NO_COMMON_SECURITY = 5017
    USER_UNKNOWN = 5030
    UNKNOWN_POLICY_COUNTERS = 5570  # 3GPP's own, so it goes in an Experimental-Result

    @property
    def label(self) -> str:
        return self.name.lower()


class Fault(Exception):
    def __init__(self, result: Result, message: str, failed_avp: bytes = b"") -> None:
        super().__init__(message)
        self.result = result
        self.message = message
        self.failed_avp = failed_avp


class BadMessage(Fault):
    """A fault in the message itself, which sending it again cannot mend."""
