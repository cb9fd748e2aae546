"""The functions that `gateway` exports: thin layers over the readers, writers and sockets."""
