"""All policy: what noise to assume, which readings to fuse, which source to exclude, and when to trust the pose."""
