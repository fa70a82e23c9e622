# The same sidecar as an ordinary container, for Kubernetes before 1.29. There every
# container gets SIGTERM at once, so the proxy serves on while the application finishes.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
components:
  - ../sidecar
patches:
  - target:
      kind: Deployment
      labelSelector: ttiproxy/sidecar=true
    # The delay and shutdown-timeout (10s) fit in the default grace period of 30s.
    patch: |-
      - {op: test, path: /spec/template/spec/initContainers/0/name, value: ttiproxy}
      - {op: remove, path: /spec/template/spec/initContainers/0/restartPolicy}
      - {op: add, path: /spec/template/spec/initContainers/0/args/-, value: --shutdown-delay=15s}
      - {op: copy, from: /spec/template/spec/initContainers/0, path: /spec/template/spec/containers/0}
      - {op: remove, path: /spec/template/spec/initContainers/0}
