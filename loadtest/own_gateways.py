"""Workers that each take one gateway's reports, in the place of the shared subscription."""


def gateway_name(place: int) -> str:
    return f"loadtest-{place}" if place else "loadtest"


def settings_text(place: int) -> str:
    return f'gateways = ["{gateway_name(place)}"]\n'
