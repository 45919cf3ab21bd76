"""From a process to the tables that the kernel reads."""
