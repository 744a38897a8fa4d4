"""Bridges: a real unit behind the protocol, through Modbus registers or MQTT topics."""
