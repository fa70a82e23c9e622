{{- if include "ttiproxy.runsService" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "ttiproxy.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ttiproxy.labels" . | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "ttiproxy.selector" . | nindent 4 }}
  {{- /* The HTTP port has no password, so it is left out. Prometheus scrapes the Pods. */}}
  ports:
    - {name: redis, port: {{ .Values.service.port }}, targetPort: ttiproxy-redis}
{{- end }}
