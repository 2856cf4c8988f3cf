"""What can be asked of whom, with which fields and which reply. Each file is one conversation."""
