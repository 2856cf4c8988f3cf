"""Starting and stopping a store on Ray, the client, import and export, and the metrics endpoint."""
