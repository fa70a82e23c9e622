apiVersion: v2
name: ttiproxy
description: A Redis proxy that gives keys a time to idle, as a sidecar or as a Service
type: application
version: 0.1.0
keywords: [redis, valkey, proxy, sessions]
annotations:
  licenses: MIT
