"""Usage reports in and decisions out, as JSON over MQTT."""
