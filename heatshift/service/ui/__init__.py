"""The status after each cycle, and what shows it: the page, the API, MQTT and notifications."""
