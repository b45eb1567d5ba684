apiVersion: v2
name: wattcast
description: Wattcast's workers, recorder and desk, for a Kafka cluster and a PostgreSQL that you run.
type: application
version: 4.0.0
appVersion: 4.0.0
kubeVersion: ">=1.25.0-0"
