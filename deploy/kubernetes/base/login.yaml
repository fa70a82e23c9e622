apiVersion: apps/v1
kind: Deployment
metadata:
  name: login
  labels:
    ttiproxy/sidecar: "true" # the components patch Deployments with this label
spec:
  replicas: 2
  selector:
    matchLabels: {app: login}
  template:
    metadata:
      labels: {app: login}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: login
          image: ttiproxy-login:local
          env:
            - {name: REDIS_ADDR, value: "127.0.0.1:6380"}
          ports:
            - {name: web, containerPort: 8080}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: v1
kind: Service
metadata:
  name: login
spec:
  selector: {app: login}
  ports:
    - {name: web, port: 80, targetPort: web}
