# docs/testing.md describes these targets. More live in mk/*.mk.
SHELL := /bin/bash
.SHELLFLAGS := -eu -o pipefail -c
.DEFAULT_GOAL := build

CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/macagent
GOLANGCI_VERSION := v2.15.0
GOLANGCI := $(CACHE)/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint
# scripts/setup.sh puts a toolchain here when the installed one is too old.
export PATH := $(CACHE)/go/bin:$(PATH)
export CGO_ENABLED := 0

KERNEL ?= 6.12-amd64
CPUS ?= 1
PKG ?= ./...
export RUN CMDLINE
export MACAGENT_SLOW := $(or $(SLOW),$(MACAGENT_SLOW))
export MACAGENT_KVM := $(or $(KVM),$(MACAGENT_KVM))
RUNNER = build/runner -kernel $(KERNEL) -cpus $(CPUS) -run "$$RUN" -cmdline "$$CMDLINE" -lsm '$(LSM)'

# Debian packages, installed on demand, and the make targets that test-full adds to test.
GUEST_PACKAGES := ca-certificates cpio debian-archive-keyring e2fsprogs kmod qemu-system-arm qemu-system-x86 xz-utils zstd
TEST_PACKAGES := clang-19 clang-format-19 git libbpf-dev llvm-19 shellcheck
TEST_FULL :=
BUILD_TAGS := guest boot slow

SOURCES = $(wildcard $(shell git ls-files --cached --others --exclude-standard $(1)))

include $(wildcard mk/*.mk)

.PHONY: build generate runner setup-guest setup-test test test-full unit guest guest-sh boot \
	demo shell lint lint-go lint-shell lint-c lint-generated lint-build clean

build:
	go build -ldflags="-X main.version=$$(scripts/version.sh)" -o build/macagent ./cmd/macagent

generate:
	@scripts/generate.sh

# A run that is under way keeps the runner that it began with.
runner:
	@mkdir -p build
	@flock build/runner.lock sh -c 'go build -o build/runner.next ./test/runner && ln -f build/runner.next build/runner'

setup-guest:
	@scripts/setup.sh $(GUEST_PACKAGES)

setup-test:
	@scripts/setup.sh $(GUEST_PACKAGES) $(TEST_PACKAGES)

test: setup-test
	@$(MAKE) -s generate runner
	@$(RUNNER) all

test-full: export MACAGENT_SLOW := 1
test-full: setup-test
	@$(MAKE) -s generate runner
	@$(RUNNER) -resume $(if $(FRESH),-fresh) all $(TEST_FULL)

unit:
	go test -run "$$RUN" $(PKG)

guest boot: generate runner
	@$(RUNNER) $@

guest-sh: generate runner
	@$(RUNNER) $(if $(TESTS),-tests) $(if $(NO_AGENT),-no-agent) script "$(SCRIPT)"

# In a fresh clone these use the committed BPF object, so they need no clang.
demo shell: setup-guest
	@$(MAKE) -s $(if $(wildcard build/generated.sha256),generate) runner
	@$(RUNNER) $@

lint: lint-shell lint-c lint-generated lint-build lint-go

$(GOLANGCI):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)

# golangci-lint runs go vet's analysers too.
lint-go: $(GOLANGCI)
	$(GOLANGCI) run $(addprefix --build-tags=,$(BUILD_TAGS)) $(PKG)

lint-shell:
	shellcheck -x .ci/run $(call SOURCES,'*.sh')

# The BPF programs are compiled with -Wall -Werror by `generate`.
lint-c:
	clang-format-19 --dry-run -Werror $(call SOURCES,'*.c' '*.h') </dev/null

lint-generated: generate
	@git diff --stat --exit-code -- '*_bpfel.o' '*_bpfel.go' internal/abi || \
		{ echo "the committed BPF object was not built from bpf/: add the files above"; exit 1; }

lint-build:
	GOARCH=amd64 go build -ldflags='-s -w' -o /dev/null ./cmd/macagent
	GOARCH=arm64 go build -ldflags='-s -w' -o /dev/null ./cmd/macagent

clean:
	rm -rf build dist
