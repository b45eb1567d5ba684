image:
  repository: "" # Where you have pushed the image that the Dockerfile builds.
  tag: "" # By default, the chart's appVersion. Quote one such as 1.10 or 007, which YAML would shorten.
  pullSecrets: [] # The names of Secrets, as [registry] or [{name: registry}].

# The settings of docs/reference/settings.md, as TOML, for every pod. Put no secret here.
settings: |
  brokers = "kafka:9092"

# A Secret whose keys are settings as variables, such as WATTCAST_SASL_PLAIN_PASSWORD.
# The recorder and the desk need WATTCAST_STORE in it, and the desk WATTCAST_DESK_TOKEN.
secret: ""
# A Secret of files, such as certificates or a keytab. They appear in /etc/wattcast/files.
files: ""
# An existing service account, such as one with an IAM role for MSK.
serviceAccount: ""

workers:
  replicas: 2 # More than there are partitions stand idle.
  resources:
    requests: { cpu: "1", memory: 2Gi }
  nodeSelector: {}

recorder:
  enabled: false
  resources:
    requests: { cpu: 250m, memory: 512Mi }
  nodeSelector: {}

desk:
  enabled: false
  replicas: 1
  resources:
    requests: { cpu: 250m, memory: 512Mi }
  nodeSelector: {}
