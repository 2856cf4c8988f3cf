"""The transport between regions: one port for each DC, over mutual TLS, for its peers and its clients alike."""
