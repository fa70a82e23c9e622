{{- define "ttiproxy.fullname" -}}
{{- $name := printf "%s-%s" (.Release.Name | trunc (sub 62 (len .Chart.Name) | int) | trimSuffix "-") .Chart.Name -}}
{{- .Values.fullnameOverride | default (eq .Release.Name .Chart.Name | ternary .Chart.Name $name) | lower -}}
{{- end }}

{{/*
A dry run has a ConfigMap of its own. Otherwise an upgrade that turns it on to try new rules would
first hand those rules to the Pods that still apply them.
*/}}
{{- define "ttiproxy.configMapName" -}}
{{ include "ttiproxy.fullname" . }}{{ if get .Values.settings "dry-run" }}-dry-run{{ end }}
{{- end }}

{{- define "ttiproxy.selector" -}}
app.kubernetes.io/name: {{ quote .Chart.Name }}
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{- define "ttiproxy.labels" -}}
{{ include "ttiproxy.selector" . }}
app.kubernetes.io/managed-by: {{ quote .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | quote }}
{{- end }}

{{/* Not empty if the chart runs the proxy as a Service. */}}
{{- define "ttiproxy.runsService" -}}
{{- $enabled := toString .Values.service.enabled -}}
{{- if or (eq $enabled "true") (and (eq $enabled "auto") .Chart.IsRoot) }}yes{{ end -}}
{{- end }}

{{/* A value as the proxy reads it. Helm has taken a bare off for false, and would print 1000000 as 1e+06. */}}
{{- define "ttiproxy.text" -}}
{{- if kindIs "bool" . }}{{ ternary "on" "off" . }}
{{- else if kindIs "string" . }}{{ . }}
{{- else }}{{ toJson . }}
{{- end -}}
{{- end }}

{{/* A regular expression for the user and password in a URL, before its host or among its options. */}}
{{- define "ttiproxy.credentials" -}}
(?is)[^/]*@|//.*@|[?&][^=&]*(pass|auth)[^=&]*=[^&]*
{{- end }}
