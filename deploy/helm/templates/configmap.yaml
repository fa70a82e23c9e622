{{- include "ttiproxy.validate" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "ttiproxy.configMapName" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ttiproxy.labels" . | nindent 4 }}
data:
  {{- /* Every value is quoted, so that the proxy takes a pattern exactly as it is. */}}
  ttiproxy.yaml: |
    rules:{{ if not .Values.rules }} []{{ end }}
    {{- range .Values.rules }}
      {{- if kindIs "string" . }}
      - {{ quote . }}
      {{- else }}
      - match: {{ quote .match }}
        {{- range $field, $value := omit . "match" }}
        {{- if kindIs "slice" $value }}
        {{ $field }}: [{{ range $i, $item := $value }}{{ if $i }}, {{ end }}{{ quote $item }}{{ end }}]
        {{- else }}
        {{ $field }}: {{ include "ttiproxy.text" $value | quote }}
        {{- end }}
        {{- end }}
      {{- end }}
    {{- end }}
