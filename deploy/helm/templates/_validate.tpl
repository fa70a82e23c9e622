{{/* Fails on values that the schema allows, but that would lose logins, expose them, or serve nobody. */}}
{{- define "ttiproxy.validate" -}}
{{- $settings := .Values.settings -}}
{{- $secrets := .Values.secrets | default dict -}}

{{- $elsewhere := dict
  "config" "rules and settings" "rule" "rules" "rules" "the top-level rules"
  "listen" "ports.redis" "http" "ports.http" "protected-mode" "service.auth"
  "requirepass" "secrets.requirepass" "upstream-password" "secrets.upstream-password"
  "sentinel-password" "secrets.sentinel-password" -}}
{{- range $name, $_ := $settings -}}
  {{- if hasKey $elsewhere $name -}}
    {{- fail (printf "settings.%s is not allowed: use %s" $name (get $elsewhere $name)) -}}
  {{- else if hasSuffix "-file" $name -}}
    {{- fail (printf "settings.%s is not allowed: use secrets.%s" $name (trimSuffix "-file" $name)) -}}
  {{- end -}}
{{- end -}}

{{- $standalone := eq (get $settings "mode") "standalone" -}}
{{- if and $settings.upstream $secrets.upstream -}}
  {{- fail "settings.upstream and secrets.upstream are both set: keep one of them" -}}
{{- else if regexMatch (include "ttiproxy.credentials" .) (get $settings "upstream") -}}
  {{- fail "settings.upstream holds credentials, which would show in the Pod's spec: use secrets.upstream" -}}
{{- else if and $standalone (or $settings.upstream $secrets.upstream) -}}
  {{- fail "settings.mode is standalone, which has no upstream: remove the one or the other" -}}
{{- else if not (or $standalone $settings.upstream $secrets.upstream) -}}
  {{- fail "no upstream: set settings.upstream or secrets.upstream to your Redis, or settings.mode to standalone if a restart may lose every key" -}}
{{- end -}}

{{- if eq (int .Values.ports.redis) (int .Values.ports.http) -}}
  {{- fail "ports.redis and ports.http are the same" -}}
{{- end -}}

{{- if include "ttiproxy.runsService" . -}}
  {{- if and $standalone (gt (int .Values.service.replicas) 1) -}}
    {{- fail "in standalone mode each replica would hold different keys: set service.replicas to 1" -}}
  {{- end -}}
  {{- include "ttiproxy.validateAuth" . -}}
{{- end -}}
{{- end }}

{{/* The clients of a Service come from other hosts, and protected mode refuses them unless something guards the data. */}}
{{- define "ttiproxy.validateAuth" -}}
{{- $settings := .Values.settings -}}
{{- $secrets := .Values.secrets | default dict -}}
{{- $auth := .Values.service.auth -}}

{{- if and (eq $auth "password") (not $secrets.requirepass) -}}
  {{- fail "the Service has no password, so protected mode would refuse its clients: set secrets.requirepass, or choose another service.auth" -}}

{{- else if eq $auth "certificate" -}}
  {{- range list "tls-cert" "tls-key" "tls-ca-cert" -}}
    {{- if not (hasKey $secrets .) }}{{ fail (printf "service.auth is certificate, which needs secrets.%s" .) }}{{ end -}}
  {{- end -}}
  {{- if not (has (dig "tls-auth-clients" true $settings | toString | lower) (list "true" "yes" "on" "1")) -}}
    {{- fail "service.auth is certificate, but settings.tls-auth-clients lets clients do without one" -}}
  {{- end -}}

{{- else if eq $auth "redis" -}}
  {{- $inURL := and (kindIs "string" $secrets.upstream) (regexMatch (include "ttiproxy.credentials" .) (toString $secrets.upstream)) -}}
  {{- if eq (get $settings "mode") "standalone" -}}
    {{- fail "service.auth is redis, but standalone mode has no Redis to log in to: use password" -}}
  {{- else if $secrets.requirepass -}}
    {{- fail "service.auth is redis, but secrets.requirepass keeps clients from logging in to Redis: use password" -}}
  {{- else if or $inURL (hasKey $secrets "upstream-password") (hasKey $settings "upstream-user") -}}
    {{- fail "service.auth is redis, but the proxy has its own login to Redis, so protected mode would refuse clients: remove that login, or use password" -}}
  {{- end -}}
{{- end -}}
{{- end }}
