"""DIS over UDP, on a batched transport and a portable one."""
