require "json"

module SiaTestbed
  # The contents of a box for libvirt.
  class Libvirt
    def initialize(_machine, _architecture); end

    def write(image, seed, folder)
      FileUtils.mv(image, "#{folder}/system.qcow2")
      Box.run("qemu-img", "resize", "-f", "qcow2", "#{folder}/system.qcow2", "#{Box::DISK_GB}G")
      Box.run("qemu-img", "convert", "-f", "raw", "-O", "qcow2", seed, "#{folder}/seed.qcow2")
      disks = [{ path: "system.qcow2" }, { path: "seed.qcow2" }]
      File.write("#{folder}/metadata.json", JSON.generate(provider: "libvirt", disks: disks))
    end
  end
end
