{{/*
The proxy's container, as an item of a list. It takes a dict of "chart" (this chart's context),
"host" (where to listen; empty is everywhere) and "defaults" (settings that the values may override).
*/}}
{{- define "ttiproxy.container" -}}
{{- $values := .chart.Values -}}
{{- if not (and (hasKey $values "ports") (hasKey $values "settings") (hasKey $values "probes")) -}}
  {{- fail "ttiproxy's templates need the top-level context ($), or $.Subcharts.ALIAS if the dependency has an alias" -}}
{{- end -}}
{{- $secrets := $values.secrets | default dict -}}
{{- $settings := deepCopy .defaults -}}
{{- range $name, $value := $values.settings }}{{ $_ := set $settings $name $value }}{{ end -}}
- name: ttiproxy
  {{- with $values.image }}
  image: {{ printf "%s%s" .repository (empty .digest | ternary (print ":" .tag) (print "@" .digest)) | quote }}
  imagePullPolicy: {{ .pullPolicy }}
  {{- end }}
  args:
    - --config=/etc/ttiproxy/config/ttiproxy.yaml
    - --listen={{ .host }}:{{ $values.ports.redis }}
    - --http=:{{ $values.ports.http }}
    {{- range $name, $_ := $secrets }}
    - --{{ $name }}-file=/etc/ttiproxy/secrets/{{ $name }}
    {{- end }}
    {{- /* As flags, so that a change replaces the Pods. Kubernetes would expand $(NAME), and reads $$ as $. */}}
    {{- range $name, $value := $settings }}
    {{- range kindIs "slice" $value | ternary $value (list $value) }}
    - {{ printf "--%s=%s" $name (include "ttiproxy.text" .) | replace "$" "$$" | quote }}
    {{- end }}
    {{- end }}
  {{- if kindIs "string" $secrets.upstream }}
  {{- /* A new address needs new Pods. A new password does not, and must not be guessable from the sum. */}}
  env:
    - name: UPSTREAM_CHECKSUM
      value: {{ regexReplaceAll (include "ttiproxy.credentials" .) $secrets.upstream "@" | sha256sum | quote }}
  {{- end }}
  ports:
    {{- if not .host }}
    - {name: ttiproxy-redis, containerPort: {{ $values.ports.redis }}}
    {{- end }}
    - {name: ttiproxy-http, containerPort: {{ $values.ports.http }}}
  {{- range $kind, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
  {{- $probe := get $values.probes $kind }}
  {{- if $probe.enabled }}
  {{ $kind }}Probe:
    {{- set (omit $probe "enabled") "httpGet" (dict "path" $path "port" $values.ports.http) | toYaml | nindent 4 }}
  {{- end }}
  {{- end }}
  resources:
    {{- toYaml $values.resources | nindent 4 }}
  securityContext:
    {{- toYaml $values.securityContext | nindent 4 }}
  volumeMounts:
    - {name: ttiproxy-config, mountPath: /etc/ttiproxy/config, readOnly: true}
    {{- if $secrets }}
    - {name: ttiproxy-secrets, mountPath: /etc/ttiproxy/secrets, readOnly: true}
    {{- end }}
{{- end }}
