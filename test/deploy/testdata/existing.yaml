apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
  labels: {ttiproxy/sidecar: "true"}
spec:
  selector:
    matchLabels: {app: shop}
  template:
    metadata:
      labels: {app: shop}
    spec:
      initContainers:
        - {name: migrate, image: shop}
      containers:
        - {name: shop, image: shop}
      volumes:
        - {name: uploads, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: unlabelled
spec:
  selector:
    matchLabels: {app: worker}
  template:
    metadata:
      labels: {app: worker}
    spec:
      containers:
        - {name: worker, image: worker}
