"""The pure core, from TOAs to `logdensity`. It opens no file and starts no thread."""
