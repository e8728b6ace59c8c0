"""Shapes in and out: GeoJSON and the selections of Xenium Explorer."""
