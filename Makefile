VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
RULE ?= session:* idle=10s
FUZZTIME ?= 1m
FAULTS_DURATION ?= 10m
DIST ?= dist
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= $(CURDIR)/bin/golangci-lint-$(LINT_VERSION)/golangci-lint

# Through the environment, so that no shell reads them as code.
export VERSION RULE

MODULES := . $(patsubst %/go.mod,%,$(wildcard test/*/go.mod))
# As in the Dockerfile, which says why go-redis is not inlined.
BUILD := CGO_ENABLED=0 go build -trimpath -gcflags github.com/redis/go-redis/v9=-l -ldflags "-s -w -X main.version=$$VERSION"
REQUIRE := @.ci/require

.PHONY: help build run test test-deploy vet lint fuzz bench faults dist clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-12s %s\n", $$1, $$2 }' Makefile

build: ## Build bin/ttiproxy
	$(BUILD) -o bin/ttiproxy ./cmd/ttiproxy

run: build ## Run a throwaway Redis with the proxy in front, on port 6380 (RULE, ARGS)
	$(REQUIRE) redis-server redis-tools
	@exec deploy/run-local bin/ttiproxy --rule "$$RULE" $(ARGS)

# test/stores needs PHP, Python and Ruby packages, so it runs under test-deploy. The race detector would slow
# test/memory's gigabytes down, and its proxy is built without that anyway.
test: ## Run the tests, with the race detector, against real Redis servers
	$(REQUIRE) redis-server redis-tools gcc procps python3-redis
	go test -race -timeout 20m $$(go list ./... | grep -v -e /test/stores -e /test/memory)
	go test -timeout 20m ./test/memory
	go -C test/clients test -race ./...

test-deploy: ## Test the image, compose, manifests, alerts, archives and login stores (needs Docker)
	$(REQUIRE) redis-server redis-tools git ca-certificates docker.io docker-compose prometheus \
		iproute2 php-cli php-redis php-laravel-framework php-symfony-http-foundation \
		python3-django python3-django-redis python3-flask-session ruby-redis-rack ruby-webrick
	go test -count=1 -parallel 12 ./test/stores/...
	PATH="$$PATH:/usr/sbin" go test -count=1 -tags netns -run TestProtectedMode ./test/security
	go -C test/deploy test -count=1 -parallel 4 -timeout 30m ./...

vet: ## Run go vet on every module
	for module in $(MODULES); do go -C $$module vet ./... || exit; done

lint: $(GOLANGCI_LINT) ## Run golangci-lint on every module
	for module in $(MODULES); do (cd $$module && "$(GOLANGCI_LINT)" run ./...) || exit; done

$(GOLANGCI_LINT):
	GOBIN="$(@D)" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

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

dist: ## Build archives for Linux and macOS, and their checksums, in dist/
	mkdir -p "$(DIST)"
	rm -f "$(DIST)"/ttiproxy_*.tar.gz
	set -e; stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; name=ttiproxy_$${VERSION}_$${os}_$$arch; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o "$$stage/$$name/ttiproxy" ./cmd/ttiproxy; \
		cp -R README.md $(wildcard LICENSE*) docs "$$stage/$$name"; \
		tar -czf "$(DIST)/$$name.tar.gz" -C "$$stage" "$$name"; \
	done
	cd "$(DIST)" && $$(command -v sha256sum || echo shasum -a 256) ttiproxy_*.tar.gz >SHA256SUMS

clean: ## Remove what was built
	rm -rf bin dist
