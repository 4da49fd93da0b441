require "json"

module SiaTestbed
  # The disk from which cloud-init learns to make Vagrant's user: an ISO 9660 volume named "cidata".
  # Vagrant's own cloud-init support needs a program to write it, which Windows lacks.
  module Seed
    SECTOR = 2048
    # The first sector of each part of the volume. ISO 9660 leaves sectors 0 to 15 unused.
    DESCRIPTOR, TERMINATOR, PATHS_LITTLE, PATHS_BIG, ROOT, FILES = (16..21).to_a
    SECTORS = 512 # 1 MiB, since virtual disks come in blocks of that size

    class << self
      def disk(keys, uid)
        user = { name: "vagrant", uid: uid, shell: "/bin/bash", sudo: "ALL=(ALL) NOPASSWD:ALL",
                 ssh_authorized_keys: keys }
        # JSON is YAML. Linux shows the names in lower case.
        volume("META-DATA" => JSON.generate("instance-id" => "sia-testbed", "local-hostname" => "sia-testbed"),
               "USER-DATA" => "#cloud-config\n#{JSON.generate(users: [user], manage_etc_hosts: 'localhost')}\n")
      end

      private

      def volume(files)
        entries = files.each_with_index.map do |(name, text), index|
          raise ArgumentError, "#{name} is larger than a sector" if text.bytesize > SECTOR

          entry("#{name};1", FILES + index, text.bytesize)
        end
        sectors = ["\0" * SECTOR] * DESCRIPTOR + [
          descriptor,
          [255, "CD001", 1].pack("Ca5C"),
          [1, ROOT, 1].pack("CxVvxx"),
          [1, ROOT, 1].pack("CxNnxx"),
          [root("\0"), root("\1"), *entries].join, # "." and ".." come first
          *files.values
        ]
        sectors.pack("a#{SECTOR}" * sectors.size).ljust(SECTORS * SECTOR, "\0")
      end

      # The primary volume descriptor: ECMA-119, section 8.4.
      def descriptor
        [1, "CD001", 1, "", "cidata", both32(SECTORS), both16(1), both16(1), both16(SECTOR),
         both32(10), PATHS_LITTLE, PATHS_BIG, root("\0"), "", *["0" * 16] * 4, 1]
          .pack("Ca5Cx A32A32 x8a8 x32a4a4a4 a8Vx4Nx4 a34 A623 a17a17a17a17 C")
      end

      def root(name)
        entry(name, ROOT, SECTOR, directory: true)
      end

      # A directory record, of even length and dated 1970-01-01: ECMA-119, section 9.1.
      def entry(name, sector, size, directory: false)
        length = 33 + (name.size | 1)
        [length, both32(sector), both32(size), 70, 1, 1, directory ? 2 : 0, both16(1), name.size, name]
          .pack("Cx a8a8 CCCx4 Cxx a4 Ca#{length - 33}")
      end

      # ISO 9660 gives most numbers in both byte orders.
      def both16(number)
        [number, number].pack("vn")
      end

      def both32(number)
        [number, number].pack("VN")
      end
    end
  end
end
