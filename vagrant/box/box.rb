require "json"
require "tmpdir"
require_relative "image"
require_relative "libvirt"
require_relative "seed"
require_relative "virtualbox"

module SiaTestbed
  # A Vagrant box with two disks: the image, and the seed that sets the image up at its first boot.
  class Box
    PROVIDERS = { libvirt: Libvirt, virtualbox: VirtualBox }.freeze
    DISK_GB = 20 # Debian's image has 3; a disk takes only the room that is written
    FIRST_UID = 1000 # lower ones are the system's

    # Vagrant prints this kind of error without a backtrace.
    class Error < Vagrant::Errors::VagrantError
      attr_reader :error_message

      def initialize(text)
        @error_message = "#{text}\nSee \"The Vagrant VM\" in docs/install.md for other ways to get the box."
        super()
      end
    end

    # Vagrant itself may be an Intel program that runs on an ARM machine.
    def self.architecture
      arm =
        if Vagrant::Util::Platform.darwin?
          `/usr/sbin/sysctl -in hw.optional.arm64`.strip == "1"
        elsif Vagrant::Util::Platform.windows?
          ENV.fetch("PROCESSOR_IDENTIFIER", "").start_with?("ARM")
        else
          RbConfig::CONFIG["host_cpu"].match?(/aarch64|arm64/)
        end
      arm ? "arm64" : "amd64"
    end

    def self.run(*command)
      result = Vagrant::Util::Subprocess.execute(*command)
      raise Error, "#{command.first} failed: #{result.stderr}" unless result.exit_code.zero?
    end

    attr_reader :name, :file

    def initialize(image, folder)
      @image = image
      @name = "sia-testbed-debian-13-#{image.id}"
      @file = File.join(folder, "#{name}.box")
    end

    # Writes the box's file, for the provider of this Vagrant machine.
    def make(machine)
      provider = PROVIDERS.fetch(machine.provider_name) do |other|
        raise Error, "The box is made for VirtualBox or libvirt, not for #{other}. Install one of them " \
                     "and name it with --provider, or name a box for #{other} in SIA_BOX."
      end
      architecture = Box.architecture
      Dir.mktmpdir("sia-testbed", machine.env.tmp_path) do |work|
        image = fetch_image(architecture, work, machine.ui)
        seed = File.join(work, "seed.raw")
        File.binwrite(seed, Seed.disk(first_keys, uid(machine)))
        machine.ui.info("Making the box")
        contents = FileUtils.mkdir(File.join(work, "box")).first
        provider.new(machine, architecture).write(image, seed, contents)
        FileUtils.mkdir_p(File.dirname(file))
        Box.run("bsdtar", "-cf", file, "-C", contents, *Dir.children(contents))
      end
    end

    private

    def fetch_image(architecture, folder, ui)
      ui.info("Getting Debian 13 from #{@image.source}")
      @image.fetch(architecture, folder) do |address, path|
        Vagrant::Util::Downloader.new(address, path, ui: ui).download!
      rescue Vagrant::Errors::DownloaderError => e
        raise Error, "Cannot download #{address}: #{e.extra_data[:message]}"
      end
    rescue Image::Unusable => e
      raise Error, e.message
    end

    # Vagrant logs in with its well-known keys once, and replaces them with a key of the VM's own.
    def first_keys
      Vagrant.source_root.join("keys/vagrant.pub").read.strip.lines(chomp: true)
    end

    # libvirt shares files with their owners' ids, so the VM's user needs the id of the checkout's.
    def uid(machine)
      [machine.env.root_path.stat.uid, FIRST_UID].max
    end
  end
end
