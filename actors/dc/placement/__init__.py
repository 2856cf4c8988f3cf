"""A DC's part in placement: what it reports up the layer tree, and the orders that it carries out."""
