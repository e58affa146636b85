# docs/performance.md describes the benchmark and its variables.
.PHONY: bench

bench: setup-test
	@$(MAKE) -s generate
	@go run ./test/bench -kernel '$(KERNEL)' -columns '$(MEASURE)' -workloads '$(WORKLOADS)' \
		-caches '$(CACHES)' $(if $(filter 1,$(MACAGENT_KVM)),-kvm) $(if $(PROFILE),-profile)
