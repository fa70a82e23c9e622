{{/*
The templates for the Pod of a chart that depends on this one. Each gives items of a list. Pass
each that chart's top-level context, or .Subcharts.ALIAS if the dependency has an alias.
*/}}

{{/* For initContainers, ahead of any that needs Redis. */}}
{{- define "ttiproxy.sidecar" -}}
{{- $chart := .Subcharts.ttiproxy | default . -}}
{{- if semverCompare "<1.29.0-0" $chart.Capabilities.KubeVersion.Version -}}
  {{- fail "ttiproxy.sidecar needs Kubernetes 1.29 or later: include ttiproxy.legacySidecar under containers instead" -}}
{{- end -}}
{{ include "ttiproxy.container" (dict "chart" $chart "host" "127.0.0.1" "defaults" dict) }}
  restartPolicy: Always
{{- end }}

{{/* For containers. All of them get SIGTERM at once, so the proxy serves on while the application finishes. */}}
{{- define "ttiproxy.legacySidecar" -}}
{{- $chart := .Subcharts.ttiproxy | default . -}}
{{ include "ttiproxy.container" (dict "chart" $chart "host" "127.0.0.1" "defaults" (dict "shutdown-delay" "15s")) }}
{{- end }}

{{/* For volumes. */}}
{{- define "ttiproxy.volumes" -}}
{{- $chart := .Subcharts.ttiproxy | default . -}}
- name: ttiproxy-config
  configMap:
    name: {{ include "ttiproxy.configMapName" $chart | quote }}
{{- with $chart.Values.secrets }}
- name: ttiproxy-secrets
  projected:
    sources:
      {{- range $name, $secret := . }}
      {{- if kindIs "string" $secret }}
        {{- $secret = dict "secretName" (include "ttiproxy.fullname" $chart) "key" $name }}
      {{- end }}
      - secret:
          name: {{ quote $secret.secretName }}
          items:
            - {key: {{ quote $secret.key }}, path: {{ $name }}}
      {{- end }}
{{- end }}
{{- end }}
