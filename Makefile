VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
RULE ?= session:* idle=10s tombstone=1m
FUZZTIME ?= 1m
FAULTS_DURATION ?= 10m
DIST ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= $(CURDIR)/bin/golangci-lint-$(LINT_VERSION)/golangci-lint
ACTIONLINT_VERSION := v1.7.12
ACTIONLINT ?= $(CURDIR)/bin/actionlint-$(ACTIONLINT_VERSION)/actionlint
HELM_VERSION := v4.3.2
HELM ?= $(CURDIR)/bin/helm-$(HELM_VERSION)/helm

# Through the environment, so that no shell reads them as code.
export VERSION RULE

MODULES := . $(patsubst %/go.mod,%,$(wildcard test/*/go.mod))
# As in the Dockerfile, which says why go-redis is not inlined.
BUILD := CGO_ENABLED=0 go build -trimpath -gcflags github.com/redis/go-redis/v9=-l -ldflags "-s -w -X main.version=$$VERSION"
# For tools that run for a moment and take minutes to compile: unoptimised code compiles sooner.
INSTALL_TOOL = GOBIN="$(@D)" CGO_ENABLED=0 go install -gcflags 'all=-N -l -dwarf=false' -ldflags '-s -w'
REQUIRE := @.ci/require

.PHONY: help build run test-quick test test-deploy vet lint helm fuzz bench faults notices dist clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' Makefile

build: ## Build bin/ttiproxy
	$(BUILD) -o bin/ttiproxy ./cmd/ttiproxy

run: build ## Run a throwaway Redis with the proxy in front, on port 6380 (RULE, ARGS)
	$(REQUIRE) redis-server redis-tools
	@exec deploy/run-local bin/ttiproxy --rule "$$RULE" $(ARGS)

# Much of these tests' time is spent waiting, so more packages run at once than there are cores.
test-quick: ## Run the unit tests and the quickest suites, without the race detector
	$(REQUIRE) redis-server redis-tools
	go test -p 4 ./proxy/... ./keyspace/... ./ttipolicy/... ./cmd/ttiproxy/... ./test/commands ./test/traffic

# test/stores needs PHP, Python and Ruby packages, so it runs under test-deploy. The race detector would slow
# test/memory's gigabytes down, and its proxy is built without that anyway.
test: ## Run the tests, with the race detector, against real Redis servers
	$(REQUIRE) redis-server redis-tools gcc procps python3-redis
	go test -race -timeout 20m $$(go list ./... | grep -v -e /test/stores -e /test/memory)
	go test -timeout 20m ./test/memory
	go -C test/clients test -race ./...

test-deploy: $(HELM) ## Test what is shipped, from the archives to the chart, and the login stores (needs Docker)
	$(REQUIRE) redis-server redis-tools git curl ca-certificates docker.io docker-compose prometheus \
		systemd strace procps iproute2 php-cli php-redis php-laravel-framework php-symfony-http-foundation \
		python3-django python3-django-redis python3-flask-session ruby-redis-rack ruby-webrick
	go test -count=1 -parallel 12 ./test/stores/...
	PATH="$$PATH:/usr/sbin" go test -count=1 -tags netns -run TestProtectedMode ./test/security
	go -C test/deploy test -count=1 -parallel 4 -timeout 30m ./...

vet: ## Run go vet on every module
	for module in $(MODULES); do go -C $$module vet ./... || exit; done

lint: $(GOLANGCI_LINT) $(ACTIONLINT) ## Run golangci-lint on every module, and actionlint on the workflow
	"$(ACTIONLINT)" .github/workflows/*.yml
	for module in $(MODULES); do (cd $$module && "$(GOLANGCI_LINT)" run ./...) || exit; done

$(GOLANGCI_LINT):
	GOBIN="$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

$(ACTIONLINT):
	$(INSTALL_TOOL) github.com/rhysd/actionlint/cmd/actionlint@$(ACTIONLINT_VERSION)

helm: $(HELM) ## Build the Helm that the tests use, and print its path
	@echo "$(HELM)"

$(HELM):
	$(INSTALL_TOOL) helm.sh/helm/v4/cmd/helm@$(HELM_VERSION)

fuzz: ## Fuzz every parser (FUZZTIME each)
	grep -ro --include '*_test.go' '^func Fuzz[A-Za-z]*' . | while IFS=' :' read -r file _ name; do \
		go test "$${file%/*}" -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) || exit; \
	done

bench: build ## Benchmark beside Redis, twemproxy and HAProxy (ARGS)
	$(REQUIRE) redis-server redis-tools nutcracker haproxy
	$(BUILD) -o bin/ttibench ./cmd/ttibench
	PATH="$$PATH:/usr/sbin" TTIBIN="$(CURDIR)/bin/ttiproxy" bin/ttibench $(ARGS)

faults: ## Run the fault suite for FAULTS_DURATION
	$(REQUIRE) redis-server
	FAULTS_DURATION=$(FAULTS_DURATION) go test ./test/faults -run TestFaultSuite -v -count=1 -timeout 0

notices: ## Rewrite THIRD_PARTY_NOTICES, after a change to the linked modules
	text=$$(go run ./deploy/notices $(PLATFORMS)) && printf '%s\n' "$$text" >THIRD_PARTY_NOTICES

dist: ## Build archives for Linux and macOS, and their checksums, in dist/
	mkdir -p "$(DIST)"
	rm -f "$(DIST)"/ttiproxy_*.tar.gz
	set -e; stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=ttiproxy_$${VERSION}_$${os}_$$arch; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o "$$stage/$$name/ttiproxy" ./cmd/ttiproxy; \
		cp -R *.md LICENSE THIRD_PARTY_NOTICES docs "$$stage/$$name"; \
		mkdir "$$stage/$$name/deploy"; \
		cp -R $(addprefix deploy/,grafana helm kubernetes prometheus systemd) "$$stage/$$name/deploy"; \
		tar -czf "$(DIST)/$$name.tar.gz" -C "$$stage" "$$name"; \
	done
	cd "$(DIST)" && $$(command -v sha256sum || echo shasum -a 256) ttiproxy_*.tar.gz >SHA256SUMS

clean: ## Remove what was built
	rm -rf bin dist
