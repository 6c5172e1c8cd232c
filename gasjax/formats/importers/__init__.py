"""From another tool's files to a commented case file that needs no other."""
