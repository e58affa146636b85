# Labels across hosts: the tests with two guests, the parser's fuzzer and the benchmark.
BUILD_TAGS += peers
TEST_FULL += peers

.PHONY: peers fuzz-options bench-network

peers: generate setup-guest
	@scripts/setup.sh tshark
	MACAGENT_KERNEL=$(KERNEL) go test -v -count=1 -vet=off -timeout 1h -tags boot,peers -run "$${RUN:-^TestPeers}" ./test/boot

fuzz-options:
	go test -run '^$$' -fuzz . -fuzztime $(or $(FUZZTIME),1m) ./test/ipoption

bench-network: generate setup-guest
	@go run ./test/netbench -kernel '$(KERNEL)' $(if $(BEFORE),-before '$(BEFORE)')
