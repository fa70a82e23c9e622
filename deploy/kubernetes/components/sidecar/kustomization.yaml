# Adds ttiproxy as a native sidecar (Kubernetes 1.29 and later). It needs a ConfigMap
# "ttiproxy" with the key ttiproxy.yaml, and a Secret "ttiproxy" with the key upstream.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: sidecar.yaml
    target:
      kind: Deployment
      labelSelector: ttiproxy/sidecar=true
