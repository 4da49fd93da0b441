require "digest"
require "fileutils"

module SiaTestbed
  # A disk image of Debian 13 that has cloud-init, at an address or in a folder, beside SHA512SUMS.
  class Image
    # Dated builds may be removed, so no checksum can be pinned for good. The "generic" image has the
    # full kernel; that of "genericcloud" lacks VirtualBox's shared folders.
    DEBIAN = "https://cloud.debian.org/images/cloud/trixie/latest".freeze
    CHECKSUMS = "SHA512SUMS".freeze

    class Unusable < StandardError; end

    attr_reader :source

    def initialize(source)
      source = DEBIAN if source.to_s.empty?
      @remote = source.match?(%r{\Ahttps?://})
      @source = @remote ? source.chomp("/") : File.expand_path(source)
    end

    # Tells one source from another without the network, and a folder's image from its rebuild.
    def id
      checksums = File.join(source, CHECKSUMS)
      Digest::SHA256.hexdigest(!@remote && File.file?(checksums) ? File.binread(checksums) : source)[0, 8]
    end

    # Puts the image into the folder, verifies it and returns its path. The block downloads an
    # address to a path.
    def fetch(architecture, folder, &download)
      name = "debian-13-generic-#{architecture}.qcow2"
      listing = File.binread(copy(CHECKSUMS, folder, &download))
      expected = listing[/^(\h{128}) [ *]#{Regexp.escape(name)}\r?$/, 1]
      raise Unusable, "#{source}/#{CHECKSUMS} has no checksum for #{name}." unless expected

      path = copy(name, folder, &download)
      return path if Digest::SHA512.file(path).hexdigest.casecmp?(expected)

      raise Unusable, "#{source}/#{name} does not match its checksum in #{CHECKSUMS}."
    end

    private

    def copy(name, folder)
      from = "#{source}/#{name}"
      to = File.join(folder, name)
      raise Unusable, "There is no file #{from}." unless @remote || File.file?(from)

      @remote ? yield(from, to) : FileUtils.cp(from, to)
      to
    end
  end
end
