"""Publishing to an MQTT broker, which may be down, slow or restarted at any time."""
