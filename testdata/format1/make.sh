#!/bin/bash
# How the repositories and listings here were made. It is a record: see README.md.
#
#     sudo unshare -mu ./make.sh PEEL NEW-DIRECTORY
set -euo pipefail
peel=$(realpath "$1") list=$(realpath "$(dirname "$0")/list.py")
mkdir "$2" "$2/expected"
out=$(realpath "$2")

hostname example
mount -t tmpfs tmpfs /srv
umask 022
export LC_ALL=C TZ=UTC
printf 'gr\xc3\xbc\xc3\x9fe\xc2\xb2' >/srv/full
printf 'write only' >/srv/write-only

encrypted() { "$peel" --no-cache -r /srv/encrypted --password-file "/srv/$1" "${@:2}"; }
plain() { "$peel" --no-cache -r /srv/plain "$@"; }
# backup KEY STATUS ARGUMENT... backs up into both repositories, and expects an exit status.
backup() {
	sleep 2 # so that the next backup trusts the change times
	encrypted "$1" backup "${@:3}" && test "$2" = 0 || test $? = "$2"
	plain backup "${@:3}" && test "$2" = 0 || test $? = "$2"
}

encrypted full init --chunk-size 4KiB
encrypted full key add --write-only --new-password-file /srv/write-only
plain init --chunk-size 4KiB --no-encryption

mkdir -p /srv/example/{docs/deep/er,empty,large,metadata,names,special}
cd /srv/example

# Content
echo 'hello, world' >docs/hello.txt
: >docs/empty.txt
seq -f 'line %g of a short text' 1000 >docs/deep/er/short.txt
echo 'a name too long for a tar header' >"docs/$(printf 'long%.0s' {1..40})"
seq -f 'line %g of a text that has too many chunks for one entry' 8000 >long.txt
seq -f 'line %g of a text that only the first snapshot has' 1000 >removed.txt
head -c 40000 /dev/zero >zeros
printf '\1' >twin # the bytes of an empty directory's node
for offset in 1 3; do
	head -c 65536 long.txt | dd of=sparse bs=256K seek=$offset conv=notrunc iflag=fullblock status=none
done
truncate -s 1280K sparse
truncate -s 1M hole
for i in {000..399}; do echo "$i" >"large/$i"; done
tar --format=pax --sort=name -cf archive.tar docs large/0[0-5]?

# Names
for name in $'latin-1 \xe9\xff' $'new\nline' $'caf\xc3\xa9' $'cafe\xcc\x81' ' space ' -dash 'back\slash' 100% \
	$'\e[31m' "$(printf 'n%.0s' {1..255})"; do
	printf %s "$name" >"names/$name"
done

# Types
ln -s ../docs/hello.txt special/symlink
ln -s $'/nowhere/\xff' special/dangling
mkfifo special/fifo
mknod special/char c 1 3
mknod special/block b 259 70000
echo 'three names' >special/linked
ln special/linked special/linked-too
ln special/linked linked
ln -P special/symlink special/symlink-too

# Metadata
cd metadata
for name in acl capability named unnamed setuid read-only xattrs 1960 1970 2300; do echo "$name" >"$name"; done
mkdir shared sticky
setfacl -m u:54321:rw,g:54322:r acl
setfacl -d -m u:54321:rwx shared
setcap cap_net_bind_service=ep capability
chown daemon:adm named
chown 54321:4000000000 unnamed
chmod 4755 setuid
chmod 0400 read-only
chmod 2775 shared
chmod 1777 sticky
setfattr -n user.text -v value xattrs
setfattr -n user.binary -v 0x00ff0a xattrs
setfattr -n user.empty xattrs
setfattr -n user.directory -v value sticky
touch -d '1960-02-29 01:02:03.123456789' 1960
touch -d @0 1970
touch -d '2300-01-01 00:00:00.999999999' 2300
cd ..

python3 "$list" . >"$out/expected/first.jsonl"
backup full 0 /srv/example --time 2001-01-01T00:00:00Z --tag first --tag $'\xc3\xa9t\xc3\xa9'

rm removed.txt
sed -i '4000s/.*/an edit/' long.txt
echo changed >large/200
seq -f 'line %g of a text that is stored without compression' 200 >added.txt
python3 "$list" . >"$out/expected/second.jsonl"
backup write-only 0 /srv/example --time 2002-01-01T00:00:00Z --compression off

python3 "$list" . docs >"$out/expected/partial.jsonl"
backup full 3 /srv/example/docs /srv/example/missing --time 2003-01-01T00:00:00.5Z --name partial

cp -r /srv/encrypted /srv/plain "$out"
find "$out" -type d -empty -delete # git keeps none
chmod -R u=rwX,go=rX "$out"
