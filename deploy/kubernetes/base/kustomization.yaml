# An application and its rules, before the sidecar is added. Yours takes its place.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - login.yaml
configMapGenerator:
  - name: ttiproxy
    files:
      - ttiproxy.yaml
