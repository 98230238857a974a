"""Everything that is written: results, reports, the terminal, MQTT and event tables."""
