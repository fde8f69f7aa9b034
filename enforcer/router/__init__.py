"""`enforcer gateway`: a Linux router that counts and limits with nftables.

It meets the service as any outside gateway does, over MQTT alone. Start at `gateway.py`.
"""
