"""A store's folder and its Ray, on which the clients and the operator's tools in the folders here rest."""
