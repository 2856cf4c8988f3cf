"""Who is a member: the register, leases, heartbeats, and the decisions to take over and to readmit."""
