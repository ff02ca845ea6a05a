"""list.py DIRECTORY [NAME...] describes a tree, or some names at its top, without peel's help.

It prints one JSON object for each entry, parents first. Odd bytes are percent-encoded.
"""

import errno
import grp
import hashlib
import json
import os
import pwd
import stat
import sys
from urllib.parse import quote

TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "dir",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFCHR: "chardev",
    stat.S_IFBLK: "blockdev",
}
first_names = {}


def name_of(lookup, number):
    try:
        return lookup(number)[0]
    except KeyError:
        return ""


def moment(nanoseconds):
    return "%d+%09d" % divmod(nanoseconds, 10**9)


def data_bytes(fd):
    total = end = 0
    while True:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return total
        end = os.lseek(fd, start, os.SEEK_HOLE)
        total += end - start


def describe(path, only=()):
    st = os.lstat(path)
    kind = TYPES[stat.S_IFMT(st.st_mode)]
    linked = kind != "dir" and st.st_nlink > 1
    item = {
        "path": quote(path),
        "type": kind,
        "mode": "%04o" % stat.S_IMODE(st.st_mode),
        "uid": st.st_uid,
        "gid": st.st_gid,
        "user": name_of(pwd.getpwuid, st.st_uid),
        "group": name_of(grp.getgrgid, st.st_gid),
        "mtime": moment(st.st_mtime_ns),
        "xattrs": " ".join(
            name + "=" + os.getxattr(path, name, follow_symlinks=False).hex()
            for name in sorted(os.listxattr(path, follow_symlinks=False))
        ),
        "incomplete": bool(only),
    }
    if kind == "file" or linked:
        item.update(ctime=moment(st.st_ctime_ns), inode=st.st_ino)
    if linked:
        item.update(links=st.st_nlink, same_as=first_names.get(st.st_ino))
        first_names.setdefault(st.st_ino, item["path"])
    if kind == "file":
        with open(path, "rb") as file:
            item.update(size=st.st_size, sha256=hashlib.sha256(file.read()).hexdigest())
            item.update(holes=st.st_size - data_bytes(file.fileno()))
    elif kind == "symlink":
        item.update(target=quote(os.readlink(path)))
    elif kind in ("chardev", "blockdev"):
        item.update(major=os.major(st.st_rdev), minor=os.minor(st.st_rdev))
    print(json.dumps({key: value for key, value in item.items() if value}, separators=(",", ":")))
    if kind == "dir":
        for name in sorted(only or os.listdir(path)):
            describe(os.path.normpath(os.path.join(path, name)))


os.chdir(sys.argv[1])
describe(b".", [os.fsencode(name) for name in sys.argv[2:]])
