"""The five stages together, without Kafka between them."""
