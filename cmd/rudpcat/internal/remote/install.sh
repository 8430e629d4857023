#!/bin/sh
# The far side of --install; install.go describes the talk. A call of install follows this text.

sum() { { sha256sum || shasum -a 256 || sha256 || openssl dgst -sha256; } 2>/dev/null <"$1"; }
unpack() { if command -v gzip >/dev/null; then gzip -dc; else cat; fi; }
tell() { count=$(wc -c <"$part") && echo "rudpcat-received $count"; }

end() {
	rm -f "$new" "$part"
	echo "rudpcat-installed $1"
	exit
}

install() {
	want=$1 id=$2 size=$3
	dir=$HOME/.rudpcat/bin
	new=$dir/.new.$$
	part=$dir/.part.$id.$$
	test -x "$dir/rudpcat" && sum "$dir/rudpcat" | grep -q "$want" && end current
	umask 022
	mkdir -p "$dir" && touch "$new" || end unwritten

	# A run whose link has died may linger for hours, so each run appends to a copy of its
	# own of the partial. It reads that by descriptors, as a later run removes it.
	for earlier in "$dir/.part.$id".*; do
		test -f "$earlier" && cat "$earlier" >"$new"
	done
	rm -f "$dir"/.part.*
	mv "$new" "$part" || end unwritten
	# shellcheck disable=SC2094
	exec 3<"$part" 4<"$part" 5>>"$part"

	tell
	while sleep 1 && tell; do :; done 2>/dev/null &
	cat >&5 || end unwritten
	kill $! 2>/dev/null
	test $(($(wc -c <&3))) -ge "$size" || exit 1

	unpack <&4 >"$new"
	sum "$new" | grep -q "$want" || end damaged
	chmod 755 "$new" && "$new" --version >/dev/null || end unfit
	mv -f "$new" "$dir/rudpcat" || end unwritten
	end ok
}
