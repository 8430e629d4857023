# The .deb and the .rpm. packaging/build runs nfpm in the directory of an unpacked archive.
# No script runs at installation, so the services stay off.
name: rudpcat
arch: ${ARCH}
version: ${VERSION}
maintainer: ${MAINTAINER}
section: net
priority: optional
description: |-
  move files and streams over lossy links
  rudpcat copies files as rsync does, pipes as netcat does and forwards ports as
  ssh does, encrypted, over UDP. It stays fast on links that lose packets.
overrides:
  deb:
    recommends: [openssh-client]
  rpm:
    recommends: [openssh-clients]
rpm:
  buildhost: localhost # and not the name of the machine that built it
contents:
  - {src: rudpcat, dst: /usr/bin/rudpcat}
  - {src: rudpcat, dst: /usr/bin/rudpcat-ssh, type: symlink, file_info: {mode: 0777}}
  - {src: bundle, dst: /usr/lib/rudpcat, type: tree}
  - {src: systemd/*, dst: /usr/lib/systemd/system/}
  - {src: man/*, dst: /usr/share/man/man1/}
  - {src: completions/rudpcat.bash, dst: /usr/share/bash-completion/completions/rudpcat}
  - {src: completions/rudpcat.fish, dst: /usr/share/fish/vendor_completions.d/rudpcat.fish}
  - {src: completions/rudpcat.zsh, dst: /usr/share/zsh/vendor-completions/_rudpcat, packager: deb}
  - {src: completions/rudpcat.zsh, dst: /usr/share/zsh/site-functions/_rudpcat, packager: rpm}
  - {dst: /usr/share/doc/rudpcat, type: dir}
  - {src: "*.md", dst: /usr/share/doc/rudpcat/}
  - {src: docs, dst: /usr/share/doc/rudpcat/docs, type: tree}
  - {dst: /etc/rudpcat, type: dir, file_info: {mode: 0700}}
