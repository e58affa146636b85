# Throwaway Debian machines that install macagent and test it. See docs/rollout.md.
#   vagrant up             Debian 13
#   vagrant up debian12    Debian 12
Vagrant.configure("2") do |config|
  config.vm.hostname = "macagent"
  config.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".vagrant/"]

  # Vagrant 2.4 picks the box for the host's architecture.
  [13, 12].each do |release|
    config.vm.define "debian#{release}", primary: release == 13, autostart: release == 13 do |machine|
      machine.vm.box = "bento/debian-#{release}"
      machine.vm.provider "libvirt" do |_, override|
        override.vm.box = "cloud-image/debian-#{release}"
      end
    end
  end

  config.vm.provider "virtualbox" do |provider|
    provider.memory = 4096
    provider.cpus = 2
  end
  config.vm.provider "libvirt" do |provider|
    provider.memory = 4096
    provider.cpus = 2
    provider.machine_virtual_size = 20
  end

  config.vm.provision "kernel", type: "shell", inline: "/vagrant/scripts/provision.sh kernel", reboot: true
  %w[install test guests].each do |step|
    config.vm.provision step, type: "shell", inline: "/vagrant/scripts/provision.sh #{step}"
  end
end
