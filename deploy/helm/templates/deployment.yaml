{{- if include "ttiproxy.runsService" . }}
{{- $service := .Values.service }}
{{- /* The delay lets a stopping Pod serve until the Service has ceased to send it clients. */}}
{{- $defaults := dict "shutdown-delay" "5s" "protected-mode" (ne $service.auth "none") }}
{{- $podSpec := dict "automountServiceAccountToken" false "enableServiceLinks" false }}
{{- range $field, $value := $service.podSpec }}{{ $_ := set $podSpec $field $value }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "ttiproxy.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ttiproxy.labels" . | nindent 4 }}
spec:
  replicas: {{ int $service.replicas }}
  {{- if eq (get .Values.settings "mode") "standalone" }}
  {{- /* Two Pods at once would hold different keys. */}}
  strategy: {type: Recreate}
  {{- end }}
  selector:
    matchLabels:
      {{- include "ttiproxy.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "ttiproxy.selector" . | fromYaml) ($service.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with $service.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- toYaml $podSpec | nindent 6 }}
      terminationGracePeriodSeconds: {{ int $service.terminationGracePeriodSeconds }}
      containers:
        {{- include "ttiproxy.container" (dict "chart" . "host" "" "defaults" $defaults) | nindent 8 }}
      volumes:
        {{- include "ttiproxy.volumes" . | nindent 8 }}
{{- end }}
