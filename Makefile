VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PREFIX  ?= $(if $(filter 0,$(shell id -u)),/usr/local,$(HOME)/.local)
LDFLAGS := -s -w -X github.com/berth/berth/internal/version.stamp=$(VERSION)
HELPER  := host/internal/node/catalog/helper/_program
GUESTS  := $(patsubst %/main.go,%,$(wildcard guests/examples/*/main.go)) tests/guests/unruly

.PHONY: build berth guests test run demo bench contrib chaos race fuzz faults soak dist install clean

build: berth guests ## bin/berth and bin/guests/NAME.wasm

berth:
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o bin/berth ./cmd/berth

guests:
	@mkdir -p bin/guests
	@for guest in $(GUESTS); do \
		echo "GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o bin/guests/$${guest##*/}.wasm ./$$guest"; \
		GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o bin/guests/$${guest##*/}.wasm ./$$guest || exit 1; \
	done

test: ## every test; those that need a missing program are listed as skipped
	@scripts/test ./...

run: build ## a host on the default ports, with its data in .berth
	bin/berth serve --data-dir .berth

demo: build ## deploy orders to a new host and send it requests
	@scripts/demo

bench: ## every figure in docs/performance.md; DAPRD=path adds Dapr, ONLY=regexp picks some
	@scripts/bench '$(or $(ONLY),.)'

contrib: ## the helper on real servers; needs Debian's rabbitmq-server, mosquitto, nats-server, mariadb-server, postgresql and sqlite3
	cd tests/contrib && python3 -m venv .venv && .venv/bin/pip install -q -r requirements.txt
	CGO_ENABLED=0 go test -trimpath -vet all -modfile $(HELPER)/helper.mod ./$(HELPER)
	@scripts/test ./tests/contrib -helpers

race: ## the tests, and the binary that they run, under the race detector
	@scripts/test -race -timeout 1h ./...

fuzz: ## every fuzz target, for FUZZTIME each
	@scripts/fuzz '$(or $(FUZZTIME),2m)'

faults: ## 10,000 seeded schedules of faults; 200 kills under load; a disk that really fills, which needs root
	go test ./host/internal/simulation -v -count 1 -timeout 1h -run Schedules -schedules $(or $(SCHEDULES),10000) -postgres-schedules 300
	go test ./tests/durability -v -count 1 -timeout 1h -tags mount -run 'SurvivesKill|FullDisk' -kills 200

soak: ## 20 minutes of steady work, after which memory, goroutines and disk must be flat
	go test ./bench -v -run '^$$' -bench Soak -benchtime 1x -timeout 1h -soak 20m

dist: ## archives for each platform, with their checksums, in dist/
	@scripts/dist '$(VERSION)' '$(LDFLAGS)'

chaos: ## three hosts under load and faults; FOR=10m and SEED=n change the run
	go test ./tests/chaos -count 1 -v -timeout 0 -duration $(or $(FOR),2m) -seed $(or $(SEED),$(shell date +%s))

install: berth ## copy berth to PREFIX/bin
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install bin/berth '$(DESTDIR)$(PREFIX)/bin/berth'

clean:
	rm -rf bin dist
