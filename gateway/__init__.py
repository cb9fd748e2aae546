"""The DIS gateway. Every module here is internal: the commands and the YAML are the interface."""
