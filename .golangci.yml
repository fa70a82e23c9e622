version: "2"

run:
  tests: true
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
  settings:
    # Each package below may import only the project packages listed for it.
    depguard:
      rules:
        decisions-do-no-io:
          files:
            - "**/internal/budget/*.go"
            - "**/internal/lifetime/*.go"
            - "**/internal/connstate/*.go"
            - "**/internal/record/*.go"
            - "**/relay/admin/*.go"
            - "**/relay/audit/*.go"
            - "**/relay/bulk/*.go"
            - "**/relay/catalog/*.go"
            - "**/relay/cluster/*.go"
            - "**/relay/deferral/*.go"
            - "**/relay/events/*.go"
            - "**/relay/facade/*.go"
            - "**/relay/nearcache/*.go"
            - "**/relay/pipeline/*.go"
            - "**/relay/plan/*.go"
            - "**/relay/renewal/*.go"
            - "**/internal/history/*.go"
            - "**/survey/census/*.go"
            - "!$test"
          deny:
            - {pkg: os, desc: decisions do no I/O}
            - {pkg: syscall, desc: decisions do no I/O}
            - {pkg: sync, desc: decisions belong to one goroutine}
            - {pkg: go.uber.org/zap, desc: decisions return what there is to say}
        lifetime:
          files: ["**/internal/lifetime/*.go", "!$test"]
          list-mode: lax
          deny: &project [{pkg: github.com/ttiproxy/ttiproxy, desc: see docs/architecture.md}]
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        connstate:
          files: ["**/internal/connstate/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        record:
          files: ["**/internal/record/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/slot$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        admin:
          files: ["**/relay/admin/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/backend$
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        audit:
          files: ["**/relay/audit/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        catalog:
          files: ["**/relay/catalog/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
        cluster:
          files: ["**/relay/cluster/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/slot$
        deferral:
          files: ["**/relay/deferral/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        facade:
          files: ["**/relay/facade/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        nearcache:
          files: ["**/relay/nearcache/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/keyspace$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        pipeline:
          files: ["**/relay/pipeline/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        plan:
          files: ["**/relay/plan/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        renewal:
          files: ["**/relay/renewal/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/keyspace$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        upstream:
          files: ["**/relay/upstream/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/budget$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/endpoint$
            - github.com/ttiproxy/ttiproxy/proxy/internal/netloop$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/bulk$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
        forward:
          files: ["**/relay/forward/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/keyspace$
            - github.com/ttiproxy/ttiproxy/proxy/internal/backend$
            - github.com/ttiproxy/ttiproxy/proxy/internal/budget$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/connstate$
            - github.com/ttiproxy/ttiproxy/proxy/internal/endpoint$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/netloop$
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/audit$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/bulk$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/catalog$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/cluster$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/events$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/facade$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/nearcache$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/pipeline$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/renewal$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/tap$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/slot$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        keeper:
          files: ["**/relay/keeper/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/backend$
            - github.com/ttiproxy/ttiproxy/proxy/internal/budget$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/deferral$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/forward$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/witness$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        history:
          files: ["**/internal/history/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        witness:
          files: ["**/relay/witness/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/backend$
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/history$
            - github.com/ttiproxy/ttiproxy/proxy/internal/lifetime$
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/plan$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/slot$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        events:
          files: ["**/relay/events/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/record$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        tap:
          files: ["**/relay/tap/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/events$
            - github.com/ttiproxy/ttiproxy/proxy/internal/relay/upstream$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
            - github.com/ttiproxy/ttiproxy/proxy/internal/stats$
        bulk:
          files: ["**/relay/bulk/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/proxy/internal/command$
            - github.com/ttiproxy/ttiproxy/proxy/internal/resp$
        census:
          files: ["**/survey/census/*.go", "!$test"]
          list-mode: lax
          deny: *project
          allow:
            - github.com/ttiproxy/ttiproxy/ttipolicy$
        standalone:
          files: ["**/internal/standalone/*.go"]
          deny: [{pkg: github.com/ttiproxy/ttiproxy/proxy/internal/relay, desc: the backends share only what lies beside them}]
    nolintlint:
      require-explanation: true
      require-specific: true

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
