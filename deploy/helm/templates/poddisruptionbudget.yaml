{{- if and (include "ttiproxy.runsService" .) (gt (int .Values.service.replicas) 1) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "ttiproxy.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ttiproxy.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "ttiproxy.selector" . | nindent 6 }}
{{- end }}
