"""The embedded deployment: a real Kafka broker and the services, supervised."""
