"""Spanning trees of many fixed sites, on the few edges that they nearly always keep to."""
