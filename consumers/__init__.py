"""What reads Kafka: the worker, its checkpoints and recovery, metrics and HTTP."""
