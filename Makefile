GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT := bin/golangci-lint-$(GOLANGCI_LINT_VERSION)
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/bstproxy
DIST_TOOLS := $(CURDIR)/.cache/dist-tools

# SERVER picks the server: mariadb-10.11, mariadb-11.8, mysql-9, mysql-8.4, mysql-8.0 or mysql-5.7. The default is the installed one.
ENSURE_SERVER := scripts/ensure-server.sh "$(CACHE)/servers" $(SERVER)
ON_SERVER := TEST_MYSQLD="$$($(ENSURE_SERVER))"
PACKAGES := ./...

# Seeds are pinned, but for the long targets.
NEW_SEED := TEST_SEED=$${TEST_SEED:-$$(date +%s)}

# Only the race detector needs a C compiler.
ifeq ($(RACE),1)
GO_TEST := CGO_ENABLED=1 go test -race
else
GO_TEST := CGO_ENABLED=0 go test
endif
SERVER_TEST := $(ON_SERVER) TEST_TEMPLATES="$(CACHE)/templates" $(GO_TEST) -count=1

.PHONY: build dist demo test test-site test-mixed test-race test-model test-dist test-backup test-long test-page test-clients test-sim test-faults chaos bench bench-commit bench-constraints bench-ledger generate lint server bench-hotrow bench-memory bench-mobile bench-scale bench-tpcc bench-adjourn

build:
	CGO_ENABLED=0 go build -o bin/bstproxy ./cmd/bstproxy

dist:
	packaging/build.sh

demo: server build
	$(ON_SERVER) bin/bstproxy demo

test: server
	$(SERVER_TEST) -timeout 30m $(TEST_FLAGS) $(PACKAGES)

# The packages that need one server and no cluster.
test-site:
	$(MAKE) test PACKAGES="$(addprefix ./internal/e2e/,story sql xa tables model crash operate relay)"

test-mixed:
	TEST_OTHER_MYSQLD="$$(scripts/ensure-server.sh "$(CACHE)/servers" mysql-9)" \
		$(MAKE) test SERVER=mariadb-11.8 PACKAGES=./internal/e2e/routing TEST_FLAGS="-run DifferentServers"

test-race:
	$(MAKE) test RACE=1 PACKAGES=./internal/e2e/crash TEST_FLAGS="-run Load"

test-model: server
	$(NEW_SEED) TEST_MINUTES=$${TEST_MINUTES:-20} $(SERVER_TEST) -timeout 0 -v -run Varied ./internal/e2e/model

test-backup: server
	@command -v mariadb-dump >/dev/null || command -v mysqldump >/dev/null || scripts/apt-install.sh mariadb-client
	$(SERVER_TEST) -timeout 30m -tags backup ./internal/e2e/backup

test-dist: server dist
	@scripts/ensure-dist-tools.sh "$(DIST_TOOLS)"
	TEST_TOOLS="$(DIST_TOOLS)" $(SERVER_TEST) -timeout 30m -v -tags dist ./internal/e2e/dist

test-long: server
	$(NEW_SEED) TEST_ROUNDS=60 $(SERVER_TEST) -timeout 1h ./internal/e2e/model
	$(NEW_SEED) TEST_ROUNDS=4 $(SERVER_TEST) -timeout 1h ./internal/e2e/crash
	$(NEW_SEED) TEST_ROUNDS=60 $(SERVER_TEST) -timeout 1h -run CommitDuringTheOwnersEnd ./internal/e2e/xa
	$(NEW_SEED) TEST_ROUNDS=60 $(SERVER_TEST) -timeout 1h -v -run TestConstraintsHoldUnderLoadAndCrashes ./internal/e2e/rules
	$(NEW_SEED) TEST_ROUNDS=30 $(SERVER_TEST) -timeout 1h -run TestRandomHistories ./internal/e2e/rules
	go test ./internal/rewriter -run '^$$' -fuzz FuzzLexer -fuzztime 2m -fuzzminimizetime 10x

test-page: server
	@command -v chromium >/dev/null || scripts/apt-install.sh chromium
	$(SERVER_TEST) -tags browser -run TestThePage ./internal/e2e/operate

test-clients: server
	@scripts/ensure-clients.sh "$(CURDIR)/.cache/clients"
	$(SERVER_TEST) -timeout 14m -tags clients ./internal/e2e/clients

test-sim:
	$(NEW_SEED) TEST_RUNS=100000 $(GO_TEST) -count=1 -timeout 1h -v -run TestRandom ./internal/coordinator/sim

test-faults: server
	$(NEW_SEED) TEST_ROUNDS=$${TEST_ROUNDS:-150} $(SERVER_TEST) -timeout 2h -v -run TestTransfersUnderRandomFaults ./internal/e2e/sites
	$(NEW_SEED) TEST_ROUNDS=$${TEST_ROUNDS:-150} $(SERVER_TEST) -timeout 2h -v -run 'UnderRandomFaults' ./internal/e2e/compound

chaos: server
	$(NEW_SEED) TEST_FAULTS=$${TEST_FAULTS:-510} $(SERVER_TEST) -timeout 0 -v -run TestChaos ./internal/e2e/chaos

# Debian puts haproxy where only root looks.
bench: export PATH := $(PATH):/usr/sbin
bench: server
	@command -v sysbench >/dev/null && command -v haproxy >/dev/null || scripts/apt-install.sh sysbench haproxy
	$(ON_SERVER) CGO_ENABLED=0 go test -timeout 30m -run '^$$' -bench . -benchtime 1x ./internal/e2e/bench

bench-adjourn bench-commit bench-constraints bench-hotrow bench-ledger bench-memory bench-mobile bench-scale bench-tpcc: bench-%: server build
	$(ON_SERVER) bin/bstproxy bench $*

lint: $(GOLANGCI_LINT)
	CGO_ENABLED=0 go build ./...
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(GOLANGCI_LINT) run ./...

server:
	@$(ENSURE_SERVER) >/dev/null

# The version is in the file's name, so a new pin installs a new binary.
$(GOLANGCI_LINT):
	CGO_ENABLED=0 GOBIN="$(CURDIR)/bin" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)
	mv bin/golangci-lint $@

generate:
	@command -v protoc >/dev/null || scripts/apt-install.sh protobuf-compiler
	GOBIN="$(CURDIR)/bin" go install google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
	GOBIN="$(CURDIR)/bin" go install google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
	PATH="$(CURDIR)/bin:$$PATH" protoc --go_out=module=bstproxy:. --go-grpc_out=module=bstproxy:. internal/coordinator/peer/peerpb/peer.proto
