"""MQTT, for the sources that read a topic and the subscriptions that deliver to one."""
