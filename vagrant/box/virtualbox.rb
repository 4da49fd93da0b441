require "json"
require "securerandom"

module SiaTestbed
  # The contents of a box for VirtualBox, which exports them from a VM that is never started.
  class VirtualBox
    PLATFORM = {
      "amd64" => %w[--ostype Debian_64],
      "arm64" => %w[--ostype Debian_arm64 --platform-architecture arm]
    }.freeze
    HARDWARE = {
      "amd64" => %w[--ioapic on --graphicscontroller vmsvga],
      "arm64" => %w[--chipset armv8virtual --firmware efi --graphicscontroller qemuramfb --usb-xhci on]
    }.freeze

    def initialize(machine, architecture)
      @driver = machine.provider.driver
      @architecture = architecture
    end

    def write(image, seed, folder)
      work = File.dirname(image)
      disks = ["#{work}/system.vdi", "#{work}/seed.vdi"].map { |disk| native(disk) }
      manage("clonemedium", "disk", native(image), disks[0], "--format", "VDI")
      manage("modifymedium", "disk", disks[0], "--resize", Box::DISK_GB * 1024)
      manage("convertfromraw", native(seed), disks[1], "--format", "VDI")
      export(disks, native(work), native("#{folder}/box.ovf"))
      FileUtils.cp("#{__dir__}/virtualbox-#{@architecture}.Vagrantfile", "#{folder}/Vagrantfile")
      File.write("#{folder}/metadata.json", JSON.generate(provider: "virtualbox"))
    ensure
      # VirtualBox lists every disk that it has opened, until it is told to forget the disk.
      [native(image), *disks].each { |disk| forget("closemedium", "disk", disk) }
    end

    private

    def export(disks, work, ovf)
      vm = "sia-testbed-#{SecureRandom.hex(4)}"
      manage("createvm", "--name", vm, "--basefolder", work, "--register", *PLATFORM[@architecture])
      manage("modifyvm", vm, "--memory", 2048, "--vram", 16, "--nic1", "nat", "--nictype1", "virtio",
             *HARDWARE[@architecture])
      manage("storagectl", vm, "--name", "SATA", "--add", "sata", "--portcount", disks.size)
      disks.each_with_index do |disk, port|
        manage("storageattach", vm, "--storagectl", "SATA", "--port", port, "--type", "hdd", "--medium", disk)
      end
      manage("export", vm, "--output", ovf)
    ensure
      forget("unregistervm", vm)
    end

    def manage(*arguments)
      @driver.execute_command(arguments.map(&:to_s))
    end

    # After an error, the thing to forget may not exist, and that first error is the one to show.
    def forget(*arguments)
      manage(*arguments)
    rescue Vagrant::Errors::VBoxManageError
      nil
    end

    # Under WSL, VBoxManage is a Windows program.
    def native(path)
      Vagrant::Util::Platform.wsl? ? Vagrant::Util::Platform.wsl_to_windows_path(path) : path
    end
  end
end
