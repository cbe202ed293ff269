# Each target covers every Go module of the repository. MODULES=./bench narrows it.
MODULES ?= $(sort $(patsubst %/go.mod,%,$(shell find . -name '.?*' -prune -o -name testdata -prune -o -name go.mod -print)))
# For make bench: a pattern as for go test -bench, how often to repeat each benchmark, and a folder of traces.
BENCH ?= .
COUNT ?= 1
TRACES ?=
# For make soak: the least operations and faults of each of its six runs, and a seed; 0 picks one.
OPS ?= 500000
FAULTS ?= 100
SEED ?= 0
# For make test-servers: which servers, and on how many of them the backend's tests run at a time.
SERVERS ?= redis8 redis74 valkey9
JOBS ?= 2
# For make api-record: the commit whose API later commits must keep.
RELEASE ?= f8a4541

LINT_VERSION := v2.12.2
LINT := $(CURDIR)/.tools/golangci-lint
LINT_STAMP := .tools/golangci-lint-$(LINT_VERSION).installed
BENCHSTAT_VERSION := v0.0.0-20260908200009-22c9c6c9d4da
BENCHSTAT_STAMP := .tools/benchstat-$(BENCHSTAT_VERSION).installed

# Runs a command in every module, and fails at the end if it failed in any.
in-each-module = @status=0; for module in $(MODULES); do \
	echo "== $$module: $(subst ",,$(1))"; (cd $$module && $(1)) || status=1; \
	done; exit $$status

.PHONY: test vet lint tools bench soak redis cc

# The race detector needs cgo.
test test-servers: export CGO_ENABLED = 1
test test-servers allocations bench soak: export CACHEWRAP_REQUIRE_REDIS = 1

test: redis cc
	$(call in-each-module,go test -race -vet=off ./...)

vet:
	$(call in-each-module,go build -o /dev/null ./... && go vet ./...)

tools: $(LINT_STAMP)

# One run over a workspace analyses the dependencies once, and not once for each module.
lint: export GOWORK = $(CURDIR)/.tools/go.work
lint: tools
	rm -f "$$GOWORK" && go work init $(abspath $(MODULES))
	GOGC=300 "$(LINT)" run $(addsuffix /...,$(MODULES))

# A benchmark runs its own rounds, so go test calls it once.
# The pipe hides its status, so the output is checked for its last word.
bench: redis $(BENCHSTAT_STAMP)
	go -C bench test -run '^$$' -bench '$(value BENCH)' -benchtime 1x -count $(COUNT) -timeout 0 -traces='$(abspath $(TRACES))' | tee .tools/bench.txt
	@grep -q '^ok' .tools/bench.txt
	.tools/benchstat -filter '.unit:/^(sec.op|x-.*|B.entry|trips.op|loads.op)$$/' .tools/bench.txt

$(BENCHSTAT_STAMP):
	GOBIN="$(CURDIR)/.tools" go install golang.org/x/perf/cmd/benchstat@$(BENCHSTAT_VERSION)
	@rm -f .tools/benchstat-*.installed && touch $@

soak: redis
	go -C internal/test/soak test -v -run '^TestSoak$$' -all -parallel 2 -timeout 0 -ops $(OPS) -faults $(FAULTS) -seed $(SEED)

redis:
	@.ci/need redis-server

cc:
	@.ci/need cc

# Building the linter takes minutes, so conda-forge's build is tried first.
$(LINT_STAMP):
	@mkdir -p .tools && rm -rf .tools/lint "$(LINT)"
	{ micromamba create --yes --quiet --root-prefix "$(CURDIR)/.tools/mamba" --prefix "$(CURDIR)/.tools/lint" --override-channels \
		--channel conda-forge golangci-lint=$(LINT_VERSION:v%=%) && cp .tools/lint/bin/golangci-lint "$(LINT)"; } || \
	GOWORK=off GOBIN="$(CURDIR)/.tools" go install -ldflags='-s -w' github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	@rm -f .tools/golangci-lint-*.installed && touch $@

.PHONY: servers test-servers

# These need micromamba, unless the servers are in .tools/servers already.
servers:
	.ci/servers install $(SERVERS)

test-servers: cc
	JOBS=$(JOBS) .ci/servers test $(SERVERS)

# It needs node and npm.
.PHONY: http-suite
http-suite:
	go -C internal/test/httpsuite run . -dir "$(CURDIR)/.tools/http-suite"

.PHONY: cross test-wasm

PLATFORMS ?= js/wasm wasip1/wasm windows/amd64 darwin/arm64 ios/arm64 android/arm64 linux/arm

cross:
	go run ./backends/memory/internal/cross '$(PLATFORMS)' ./backends/memory ./backends/memory/stack ./decorate

# It needs Node.
test-wasm:
	GOOS=js GOARCH=wasm go test -exec "$$(go env GOROOT)/lib/wasm/go_js_wasm_exec" ./backends/memory ./backends/memory/stack

.PHONY: install-check

# It needs git, and honours GOFLAGS.
install-check:
	.ci/install-check

.PHONY: allocations

allocations: redis
	.ci/allocations

.PHONY: api-check api-record

api-check:
	go -C internal/test/apicheck run . release.txt "$(CURDIR)"

# Unlike api-check, it needs git and the commit.
api-record:
	tmp=$$(mktemp -d) && trap 'rm -rf "$$tmp"' EXIT && \
	git archive -o "$$tmp/release.tar" '$(RELEASE)' && tar -xf "$$tmp/release.tar" -C "$$tmp" && \
	go -C internal/test/apicheck run . -w -release "$$(git rev-parse --short=7 '$(RELEASE)^{commit}')" release.txt "$$tmp"
