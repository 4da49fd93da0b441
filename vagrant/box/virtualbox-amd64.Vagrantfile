# Goes into the box for VirtualBox on Intel.
Vagrant.configure("2") do |config|
  config.vm.provider "virtualbox" do |vm|
    vm.check_guest_additions = false # Debian's kernel has the driver for shared folders
    # The image's console is a serial port, and its first boot can fail without one.
    vm.customize ["modifyvm", :id, "--uart1", "0x3F8", "4", "--uartmode1", "file", File::NULL]
  end
end
