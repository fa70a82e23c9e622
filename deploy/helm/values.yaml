# docs/deploy.md explains the chart, docs/rules.md the rules and docs/settings.md the settings.

# No image is published: build one and push it to your registry.
image:
  repository: ttiproxy
  tag: local
  digest: "" # "sha256:…", which takes the place of the tag
  pullPolicy: IfNotPresent

# As in the proxy's config file. They are kept in a ConfigMap, and reload without a restart.
#   - {match: "session:*_LOCK", idle: "off"}
#   - session:* idle=30m max-life=12h
rules: []

# Any other setting that is no secret, by its own name. A change replaces the Pods.
#   upstream: redis://redis:6379
#   mode: cache
settings:
  # Forward every command unchanged, and only count what the rules would have done.
  dry-run: false

# Settings that the proxy reads from files, by their names without "-file": upstream,
# upstream-password, requirepass, sentinel-password, tls-cert, tls-key, tls-ca-cert,
# upstream-tls-cert, upstream-tls-key and upstream-tls-ca-cert. Each is either a key of a Secret
# that exists, or text from which the chart makes a Secret.
#   upstream-password: {secretName: redis, key: password}
#   requirepass: "the text itself"
secrets: {}

# The ports in the Pod. A sidecar serves the first on 127.0.0.1 only.
ports:
  redis: 6380
  http: 9380

# The proxy fits its buffers to the memory limit. Raise that by as much as you raise maxmemory.
resources:
  requests: {cpu: 100m, memory: 32Mi}
  limits: {cpu: "1", memory: 192Mi}

# Only readiness depends on Redis. Turn it off in a sidecar whose application is useful without Redis.
probes:
  startup: {enabled: true, periodSeconds: 1, failureThreshold: 30}
  liveness: {enabled: true, periodSeconds: 10, timeoutSeconds: 5}
  readiness: {enabled: true, periodSeconds: 5, timeoutSeconds: 5}

# This meets the "restricted" Pod Security Standard.
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}

# Replaces "RELEASE-ttiproxy" as the name of the chart's objects.
fullnameOverride: ""

# The proxy as a Deployment of its own, behind a Service.
service:
  # "auto" is true when this chart is installed alone, and false when it is a dependency.
  enabled: auto
  # What a client must show: "password" (secrets.requirepass), "certificate" (one signed by
  # secrets.tls-ca-cert), "redis" (its own login to Redis), or "none".
  auth: password
  type: ClusterIP
  port: 6380
  annotations: {}
  replicas: 2
  # Keep this above shutdown-delay (5s here) plus shutdown-timeout (10s).
  terminationGracePeriodSeconds: 30
  podAnnotations: {}
  podLabels: {}
  # Further fields of the Pod's spec, such as imagePullSecrets, nodeSelector, tolerations or affinity.
  podSpec: {}
