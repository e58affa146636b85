# A throwaway Debian 12 machine that installs macagent and tests it. See docs/rollout.md.
Vagrant.configure("2") do |config|
  config.vm.box = "bento/debian-12"
  config.vm.hostname = "macagent"
  config.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".vagrant/"]

  # Both boxes are published for amd64 and arm64; Vagrant 2.4 picks the host's architecture.
  config.vm.provider "virtualbox" do |provider|
    provider.memory = 4096
    provider.cpus = 2
  end
  config.vm.provider "libvirt" do |provider, override|
    override.vm.box = "cloud-image/debian-12"
    provider.memory = 4096
    provider.cpus = 2
    provider.machine_virtual_size = 20
  end

  config.vm.provision "kernel", type: "shell", inline: "/vagrant/scripts/provision.sh kernel", reboot: true
  %w[install test guests].each do |step|
    config.vm.provision step, type: "shell", inline: "/vagrant/scripts/provision.sh #{step}"
  end
end
