{{- $data := dict }}
{{- range $name, $secret := .Values.secrets }}
  {{- if kindIs "string" $secret }}{{ $_ := set $data $name (b64enc $secret) }}{{ end }}
{{- end }}
{{- if $data }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "ttiproxy.fullname" . | quote }}
  namespace: {{ quote .Release.Namespace }}
  labels:
    {{- include "ttiproxy.labels" . | nindent 4 }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
