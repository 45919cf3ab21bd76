"""The compiled simulator of processes."""
