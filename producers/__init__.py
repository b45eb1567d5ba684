"""What feeds Kafka: file readers, the sender and the forecast publisher."""
