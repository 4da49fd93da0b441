# Goes into the box for VirtualBox on ARM, where Debian 13's kernel has no driver for shared folders.
Vagrant.configure("2") do |config|
  config.vm.provider("virtualbox") { |vm| vm.check_guest_additions = false }
  if Vagrant.has_plugin?("vagrant-sshfs")
    config.vm.synced_folder "..", "/vagrant", type: "sshfs"
  else
    # Vagrant's own arguments would delete the VM's results, and replace files edited in the VM.
    config.vm.synced_folder "..", "/vagrant", type: "rsync", rsync__args: %w[--archive --update],
                                              rsync__exclude: %w[.git/ .venv/ .venv-ryu/ results/]
    config.vm.post_up_message = <<~TEXT
      The checkout was copied into the VM, so results stay in the VM. To share it both ways, run
      `vagrant plugin install vagrant-sshfs && vagrant reload`. Before that, fetch any results with
      `vagrant ssh -- tar -C /vagrant -cf - results | tar -C .. -xkf -`.
    TEXT
  end
end
