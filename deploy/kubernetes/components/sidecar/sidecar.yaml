apiVersion: apps/v1
kind: Deployment
metadata:
  name: any # the patch's target picks the Deployments
spec:
  template:
    spec:
      initContainers:
        - name: ttiproxy
          image: ttiproxy:local
          restartPolicy: Always # up before the application, stopped after it
          args:
            - --config=/etc/ttiproxy/config/ttiproxy.yaml
            - --upstream-file=/etc/ttiproxy/secrets/upstream
            - --listen=127.0.0.1:6380
            - --http=:9380
          env:
            - {name: GOMEMLIMIT, value: 96MiB} # the limit, less maxmemory (outside Go's heap) and a margin
          ports:
            - {name: ttiproxy-http, containerPort: 9380}
          # /healthz ignores Redis: its outage neither holds up a Pod's start nor restarts it.
          startupProbe:
            httpGet: {path: /healthz, port: 9380}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: 9380}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: 9380}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: # docs/deploy.md gives the reasons
            requests: {cpu: 100m, memory: 32Mi}
            limits: {cpu: "1", memory: 192Mi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: ttiproxy-config, mountPath: /etc/ttiproxy/config, readOnly: true}
            - {name: ttiproxy-secrets, mountPath: /etc/ttiproxy/secrets, readOnly: true}
      volumes:
        - name: ttiproxy-config
          configMap: {name: ttiproxy}
        - name: ttiproxy-secrets
          secret: {secretName: ttiproxy}
